"""How long a job of simulator calls asks a cluster for."""

import math

START_UP_MINUTES = 10
# Many calls seldom all take their whole timeout, and long requests wait long or are refused. Finished calls are
# stored one by one, so a job that does run out of time loses only the call in hand, and its retry asks for more.
FIRST_MINUTES = 230  # with the start-up, the four hours of a usual short queue
LEAST_CALLS = 3  # however long the timeout, a job has time for this many calls: all those at one nested setting
GROWTH = 3  # three attempts then have 50 hours between them


def simulator_minutes(calls: int, timeout: float, attempt: int) -> int:
    """Return the time for `calls` of at most `timeout` seconds each. `attempt` counts from 1."""
    allowance = max(FIRST_MINUTES, LEAST_CALLS * timeout / 60) * GROWTH ** (attempt - 1)
    return START_UP_MINUTES * attempt + math.ceil(min(calls * timeout / 60, allowance))
