import json
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import run, span, uniform

import caldesign

HOSTILE = '</script><!--<script>document.title="owned"</script> $\\frac$ & <img src=x>'
# Added to a copy of the page, to read back what the browser made of it.
PROBE = """<script>addEventListener("load", () => {
  const board = document.querySelector(".board"), slider = board?.querySelector("[type=range]");
  const state = () => [board.querySelector("strong").textContent, board.querySelector(".now").getAttribute("x1")];
  if (slider) {
    const before = state();
    slider.value = slider.max;
    slider.dispatchEvent(new Event("input"));
    setTimeout(() => document.body.dataset.moved = JSON.stringify([before, state()]), 50);
  }
  document.body.dataset.broken = [...document.images].filter(image => !image.naturalWidth).length;
  document.body.dataset.overflow = document.documentElement.scrollWidth > innerWidth;
  document.body.dataset.cut = [...document.querySelectorAll(".scroll")].some(box => box.scrollWidth > box.clientWidth);
});</script>"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def in_chromium(path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed, so the page was only parsed")
    Path("probe.html").write_text(path.read_text().replace("</body>", f"{PROBE}</body>"))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=900,900 --user-data-dir=profile"
    flags += " --virtual-time-budget=1000"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    words = [browser, *flags.split(), "--dump-dom", Path("probe.html").absolute().as_uri()]
    return Page(subprocess.run(words, capture_output=True, text=True, check=True, timeout=120).stdout)


def ten_factors():
    factors = {f"x{index}": span(0, 1, unit=HOSTILE) for index in range(9)} | {
        "kind": {"categories": [HOSTILE, "=1+1"]}
    }
    model = {"formula": 'a*x0*x1 + exp(b*(x2 + x3 + x4)) + x5*x6 - x7*x8 + (kind == "=1+1")'}
    study = {"repeats": 2, "designs": ["robust", "factorial"], "test_points": 32}
    return {"factors": factors, "model": model, "design": {"runs": 16, "draws": 2, "draws_per_job": 2}, "study": study}


def one_factor():
    x = np.linspace(0, 1, 9)
    pd.DataFrame({"x": x, "y": 1.5 * x + np.exp(1.2 * x) + 0.01 * np.cos(40 * x)}).to_csv("data.csv")
    return {
        "factors": {"x": span(0, 1, unit=HOSTILE)},
        "model": {"formula": "a*x + exp(b*x)"},
        "calibration": {"data": "data.csv"},
    }


@pytest.mark.parametrize(
    ("make", "opening", "sections", "images"),
    [
        (ten_factors, "What to run", ["runs", "design", "calibration", "study"], 12),
        (one_factor, "What was found", ["profiler", "calibration"], 4),
    ],
)
def test_the_page_is_whole_and_users_text_stays_text(make, opening, sections, images):
    run(make() | {"parameters": {"a": uniform(1, 2, unit=HOSTILE), "b": uniform(1, 2)}})
    path = Path("results/problem/report.html")
    page = Page(path.read_text())
    assert [each["id"] for each in page.all("section") if each["id"] != "warnings"] == [
        "summary",
        *sections,
        "settings",
    ]
    assert all(question in page.text for question in (opening, "How far to trust it", "What to do next"))
    assert HOSTILE in page.text
    assert not page.all("link")
    assert page.all("script") == [{"type": "application/json", "id": "profile"}, {}] * ("profiler" in sections) + [{}]
    assert [each["src"][:15] for each in page.all("img")] == ["data:image/png;"] * images
    if "study" in sections:
        with pytest.warns(caldesign.CaldesignWarning, match="rehearsal on simulated data"):
            caldesign.load_calibration(path.parent)
    shown = in_chromium(path)
    assert [(body["data-broken"], body["data-overflow"]) for body in shown.all("body")] == [("0", "false")]
    assert "problem: caldesign report" in shown.text
    assert len(shown.all("img")) == images
    if "profiler" in sections:
        assert shown.all("input")[0]["aria-label"] == f"x ({HOSTILE})"
        before, after = np.array(json.loads(shown.all("body")[0]["data-moved"]), dtype=float)
        expected = caldesign.load_calibration(path.parent).predict(pd.DataFrame({"x": [0.5, 1]}))
        assert (np.abs([before[0], after[0]] - expected["mean"]) < 0.2 * expected["sd"]).all()
        assert after[1] == pytest.approx(2 * before[1])


def test_every_column_of_a_design_in_ten_factors_is_in_view():
    factors = {f"x{index}": span(0, 0.1) for index in range(10)}
    model = {"formula": f"exp(a*({' + '.join(factors)}))"}
    design = {"runs": 30, "draws": 1}
    run({"factors": factors, "parameters": {"a": uniform(1, 2)}, "model": model, "design": design})
    shown = in_chromium(Path("results/problem/report.html"))
    assert shown.all("body") == [{"data-broken": "0", "data-overflow": "false", "data-cut": "false"}]
    assert "Scroll the table for all 30 rows." in shown.text
