import io
import os
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, command


@pytest.mark.slow
def test_the_tutorial_runs_as_written():
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = []
    for language, name, body in re.findall(
        r"^```(\w+) ?(\S*)\n(.*?)^```", (ROOT / "docs" / "tutorial.md").read_text(), re.M | re.S
    ):
        if name:
            Path(name).write_text(body)
        else:
            printed.append(
                command(*{"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language], body, env=environment)
            )
    designed, calibrated, predicted, _, course = printed
    assert "Make 5 runs of 4 samples" in course
    assert "Make 10 runs" in designed
    assert int(re.search(r"wrong shape \(a discrepancy\) is (?:under )?(\d+)%", calibrated)[1]) < 25
    assert "Searching" not in calibrated
    assert round(pd.read_parquet("results/tank/parameters.parquet")["mean"][0], 2) == 0.62
    first = pd.read_csv(io.StringIO(predicted)).iloc[0]
    assert first["low"] < 1.4 + (100 / 6) ** 2 / 0.62 * (60 / 981) ** 0.5 < first["high"]
