"""The profiler's part of the page: its scripts, and what is said of their accuracy."""

import json
from pathlib import Path
from typing import Any

from caldesign.report.wording import listing

# Errors up to these shares of the band's half-width, at 95% of the held-out points and at the worst, mislead nobody.
SMALL, SMALL_AT_WORST = 0.1, 0.5
_MOST_MISPLACED = 0.05  # of the points, on the wrong side of the edge beyond which the model fails
_SCRIPTS = ("formula.js", "region.js", "predictor.js", "view.js")


def profiler_section(text: str) -> dict[str, Any] | None:
    """`text` is from `profile_of`."""
    if (profile := json.loads(text)) is None:
        return None
    checks = {each["name"]: each["check"] for each in profile["responses"]}
    fine = [check for check in checks.values() if not _is_rough(check)]
    rough = [f"{name} ({_misses(check)})" for name, check in checks.items() if _is_rough(check)]
    accuracy = caution = ""
    if fine:
        worst, points = max(check["worst"] for check in fine), min(check["points"] for check in fine)
        accuracy = (
            f"The {'other ' * bool(rough)}curves are interpolated. At {points} check points, they were within "
            f"{max(worst, 0.01):.0%} of the band's half-width of the full predictions."
        )
    if rough:
        caution = (
            f"The curves are only a rough guide for {listing(rough)}. For exact numbers, list your settings in a "
            "table and name it in calibration.predict."
        )
    return {
        "profile": profile,
        "script": "\n".join((Path(__file__).parent / name).read_text(encoding="utf-8") for name in _SCRIPTS),
        "is_mixture": bool(profile["equalities"]),
        "accuracy": accuracy,
        "caution": caution,
    }


def _is_rough(check: dict[str, float]) -> bool:
    misplaced = check["misplaced"] > _MOST_MISPLACED * check["points"]
    return check["typical"] > SMALL or check["worst"] > SMALL_AT_WORST or misplaced


def _misses(check: dict[str, float]) -> str:
    text = (
        f"at {check['points']} check points, interpolation missed by up to {check['worst']:.0%} of the band's "
        f"half-width, and by under {max(check['typical'], 0.01):.0%} at 19 in 20"
    )
    return text + f"; at {check['misplaced']} it misjudged whether the model fails" * bool(check["misplaced"])
