"""The keys of a parameter."""

import math
from typing import Annotated, Literal, Self

from pydantic import model_validator

from caldesign.problem.schema.fields import (
    Number,
    Positive,
    Section,
    Word,
    check_order,
)

_PRIOR_KEYS = {
    "normal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "lognormal": ("median", "sigma"),
}


class ParameterSettings(Section):
    prior: Annotated[Literal["normal", "uniform", "loguniform", "lognormal"], Word]
    mean: Number | None = None
    sd: Positive | None = None
    median: Positive | None = None
    sigma: Positive | None = None
    low: Number | None = None
    high: Number | None = None
    guess: Number | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed = _PRIOR_KEYS[self.prior]
        extra = [key for key in self.given("mean", "sd", "median", "sigma") if key not in needed]
        if extra or len(self.given(*needed)) < 2:
            surplus = f", not {' or '.join(extra)}" if extra else ""
            raise ValueError(f"has a {self.prior} prior, which needs {' and '.join(needed)}{surplus}")
        check_order(self.low, self.high)
        low = (0 if self.prior == "lognormal" else -math.inf) if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if self.prior.startswith("log") and (low < 0 or high <= 0 or (self.prior, low) == ("loguniform", 0)):
            raise ValueError(f"has a {self.prior} prior, which needs bounds above 0")
        guess = self.guess
        if guess is not None and (not low <= guess <= high or (self.prior == "lognormal" and guess == 0)):
            raise ValueError(f"has a guess of {guess:g}, outside its prior ({low:g} to {high:g})")
        return self
