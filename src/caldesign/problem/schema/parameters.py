"""The keys of a parameter, and of what ties parameters together."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from caldesign.problem.schema.fields import File, Number, Positive, Section, Text, Word, check_order, listed

_PRIOR_KEYS = {
    "normal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "lognormal": ("median", "sigma"),
    "samples": (),
}
_SHAPE_KEYS = ("mean", "sd", "median", "sigma")


class ParameterSettings(Section):
    """A parameter has a `prior`, or else a `value` at which it is held fixed."""

    prior: Annotated[Literal["normal", "uniform", "loguniform", "lognormal", "samples"], Word] | None = None
    mean: Number | None = None
    sd: Positive | None = None
    median: Positive | None = None
    sigma: Positive | None = None
    low: Number | None = None
    high: Number | None = None
    guess: Number | None = None
    unit: str | None = None
    value: Number | None = None
    integer: bool = False
    periodic: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        """Return the least and greatest value that the prior allows; whole numbers for an integer."""
        low = (0.0 if self.prior == "lognormal" else -math.inf) if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if self.integer:
            low = max(low, 1.0) if self.prior == "lognormal" else low
            return (low if math.isinf(low) else math.ceil(low)), (high if math.isinf(high) else math.floor(high))
        return low, high

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.value is None:
            self._check_prior()
            self._check_kind()
        elif extra := self.given("prior", *_SHAPE_KEYS, "low", "high", "guess"):
            raise ValueError(
                f"has a value, which holds it fixed, and also {' and '.join(extra)}. "
                "Keep only the value, or give a starting value as guess"
            )
        for key in self.given("value", "guess"):
            if self.integer and getattr(self, key) % 1:
                raise ValueError(f"is an integer, but has a {key} of {getattr(self, key):g}")
        return self

    def _check_prior(self) -> None:
        if self.prior is None:
            raise ValueError(f"needs a prior ({', '.join(_PRIOR_KEYS)}), or a value to hold it fixed")
        needed = _PRIOR_KEYS[self.prior]
        extra = [key for key in self.given(*_SHAPE_KEYS) if key not in needed]
        if extra or len(self.given(*needed)) < len(needed):
            surplus = f", not {' or '.join(extra)}" if extra else ""
            raise ValueError(f"has a {self.prior} prior, which needs {' and '.join(needed) or 'a table'}{surplus}")
        check_order(self.low, self.high)
        low, high = self.bounds
        below_zero = (self.low or 0) < 0 or high <= 0 or (self.prior, low) == ("loguniform", 0)
        if self.prior.startswith("log") and below_zero:
            raise ValueError(f"has a {self.prior} prior, which needs bounds above 0")
        guess = self.guess
        if guess is not None and (not low <= guess <= high or (self.prior == "lognormal" and guess == 0)):
            raise ValueError(f"has a guess of {guess:g}, outside its prior ({low:g} to {high:g})")

    def _check_kind(self) -> None:
        low, high = self.bounds
        if self.integer and self.periodic:
            raise ValueError("cannot be both integer and periodic. Remove periodic")
        if self.integer and low >= high:
            raise ValueError(
                "is an integer, but has fewer than two whole numbers in its range. Widen it, or give a value"
            )
        if self.periodic and (self.prior not in ("uniform", "samples") or math.isinf(high - low)):
            raise ValueError("is periodic, which needs a uniform or samples prior, with low and high one period apart")


def _correlations(value: Any) -> Any:
    """Accept one bare [a, b, 0.8], and say what an entry of another shape should be."""
    if not isinstance(value, list | tuple):
        raise ValueError("must be a list, such as [[a, b, 0.8]]")
    entries = [value] if value and isinstance(value[0], str) else value
    for entry in entries:
        if not isinstance(entry, list | tuple) or len(entry) != 3:
            raise ValueError(f"has {entry!r}, but each entry is two parameters and their correlation: [a, b, 0.8]")
    return entries


class JointPriorSettings(Section):
    correlations: Annotated[list[tuple[Text, Text, Number]], BeforeValidator(_correlations)] = []
    samples: File | None = None
    constraints: Annotated[list[Text], BeforeValidator(listed)] = []
