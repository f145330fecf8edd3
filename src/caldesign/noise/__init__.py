"""How a measurement scatters about the model. A new kind is a subclass of `Noise` and a line in `NOISES`."""

from caldesign.noise.binomial import Binomial
from caldesign.noise.combined import Combined
from caldesign.noise.constant import Constant
from caldesign.noise.lognormal import Lognormal
from caldesign.noise.noise import Noise, Sizes
from caldesign.noise.poisson import Poisson
from caldesign.noise.proportional import Proportional

__all__ = ["NOISES", "Noise", "Sizes"]

NOISES: dict[str, type[Noise]] = {
    "constant": Constant,
    "proportional": Proportional,
    "combined": Combined,
    "lognormal": Lognormal,
    "poisson": Poisson,
    "binomial": Binomial,
}
