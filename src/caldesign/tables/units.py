"""Whether two texts spell the same unit. Nothing is ever converted."""

import re
from collections import defaultdict
from functools import lru_cache

from caldesign.tables.spelling import plain

_PREFIXES = {
    "": "", "p": "pico", "n": "nano", "u": "micro", "m": "milli", "c": "centi",
    "d": "deci", "h": "hecto", "k": "kilo", "M": "mega", "G": "giga",
}  # fmt: skip
_WORDS = {
    "m": "meter metre", "g": "gram gramme", "s": "sec second", "L": "l liter litre", "mol": "mole",
    "K": "kelvin", "Pa": "pascal", "bar": "", "N": "newton", "J": "joule", "W": "watt", "V": "volt",
    "A": "amp ampere", "Ω": "ohm", "Hz": "hertz", "M": "molar", "S": "siemens", "T": "tesla",
    "C": "celsius centigrade", "F": "fahrenheit", "eV": "", "cal": "calorie", "rad": "radian", "P": "poise",
}  # fmt: skip
_UNPREFIXED = {
    "min": "minute", "h": "hr hour", "d": "day", "wk": "week", "yr": "y year", "°": "deg degree",
    "%": "percent pct", "in": "inch inches", "ft": "foot feet", "lb": "pound", "oz": "ounce", "mi": "mile",
    "t": "tonne", "um": "micron", "atm": "", "psi": "", "Torr": "torr", "mmHg": "", "ppm": "", "ppb": "",
    "rpm": "", "gal": "gallon", "Å": "angstrom",
}  # fmt: skip
_SYMBOLS = {prefix + base for prefix in _PREFIXES for base in _WORDS} - {"MM"} | set(_UNPREFIXED)
_SPELT = {
    start + word + plural: prefix + base
    for words, prefixes in ((_WORDS, _PREFIXES), (_UNPREFIXED, {"": ""}))
    for prefix, long in prefixes.items()
    for base, spellings in words.items()
    for word in spellings.split()
    for start in (long, prefix.lower() if prefix != "M" else long)
    for plural in ("", "s" if len(word) > 1 else "")
}
_TERM = re.compile(r"([/()])|((?:[^\W\d_]|[°%])+)(?:\^?\(?([+-]?\d+(?:\.\d+)?)\)?)?|(\d+(?:\.\d+)?|[^\s*.·⋅])")
_NONE = {"", "-", "–", "—", "1", "none", "unitless", "dimensionless"}

Powers = frozenset[tuple[str, float]]


def bare(unit: str) -> str:
    """Drop the brackets around a unit."""
    unit = unit.strip()
    return unit[1:-1].strip() if re.fullmatch(r"\([^()]*\)|\[.*\]", unit) else unit


@lru_cache(maxsize=1024)
def _powers(unit: str) -> Powers:
    """Return the symbols and their exponents, so that m/s² and m s^-2 are equal."""
    text = plain(re.sub("[º˚∘]", "°", bare(unit))).replace("μ", "u").replace("−", "-").replace("**", "^")
    if text.casefold() in _NONE:
        return frozenset()
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?|\bo)[ ._]*(c|f|k|celsius|fahrenheit|kelvin)\b", r" \1", text)
    text = re.sub(r"\bper\b", "/", text)
    powers: dict[str, float] = defaultdict(float)
    groups, sign = [1], 1
    for mark, word, exponent, other in _TERM.findall(text):
        if mark == "/":
            sign = -groups[-1]
        elif mark == "(":
            groups.append(sign)
        elif mark == ")":
            sign = groups.pop() if len(groups) > 1 else sign
        elif other != "1":
            symbol = word if word in _SYMBOLS else _SPELT.get(word.lower(), word or other)
            power = sign * float(exponent or 1)
            if symbol in _SYMBOLS and symbol.endswith("M"):
                powers["L"] -= power
                symbol = f"{symbol[:-1]}mol"
            elif symbol == "Hz":
                symbol, power = "s", -power
            powers[symbol] += power
    return frozenset((symbol, power) for symbol, power in powers.items() if power)


def is_known(unit: str) -> bool:
    powers = _powers(unit)
    return bool(powers) and all(symbol in _SYMBOLS for symbol, _ in powers)


def is_remark(text: str) -> bool:
    """Tell a note such as "measured" from a unit."""
    return all(len(symbol) > 3 and symbol not in _SYMBOLS for symbol, _ in _powers(text))


def same_unit(first: str, second: str, *, any_case: bool = False) -> bool:
    """Case counts only between real units: kpa is kPa, but mPa is not MPa."""
    if _powers(first) == _powers(second):
        return True
    if is_known(first) and is_known(second) and not any_case:
        return False
    return _powers(first.lower()) == _powers(second.lower())
