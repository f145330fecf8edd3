import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, image, rcParams
from support import decay

import caldesign
from caldesign.report import plotting
from caldesign.report.figure_notes import figure_warnings

LOUD = {"text.usetex": True, "lines.linewidth": 9.0, "savefig.bbox": "tight", "font.size": 30.0}
DRAW = """
from caldesign.report import calibration_figures, design_figures, plotting, study_figures
figure = lambda: plotting.panels(1)[0]
plotting.save_figures(((name, figure()) for name in "a"), {"a": "a.png"})
"""


def drawn(label="x", function=np.ravel):
    def figures():
        figure, (panel,) = plotting.panels(1)
        plotting.show_slice(panel, caldesign.load(decay()).region, function, np.zeros(1), (0,), 5)
        panel.set_title(label)
        yield "a", figure

    plotting.save_figures(figures(), {"a": "a.png"})
    return Path("a.png").read_bytes()


def test_styles_set_before_or_by_a_model_change_nothing_and_are_left_as_they_were(monkeypatch):
    def restyling_model(points):
        rcParams.update(LOUD)
        return points.ravel()

    plain = drawn()
    assert drawn(function=restyling_model) == plain
    for key, value in LOUD.items():
        monkeypatch.setitem(rcParams, key, value)
    assert drawn() == plain
    assert {key: rcParams[key] for key in LOUD} == LOUD


def test_rc_files_and_variables_that_break_matplotlib_change_nothing():
    exec(DRAW, {})
    plain = Path("a.png").read_bytes()
    Path("a.png").unlink()
    Path("matplotlibrc").write_bytes("# réglages\ntext.usetex: True\n".encode("latin-1"))
    surroundings = os.environ | {"MPLBACKEND": "not_installed", "MATPLOTLIBRC": str(Path("matplotlibrc").absolute())}
    subprocess.run([sys.executable, "-c", DRAW], env=surroundings, check=True)
    assert Path("a.png").read_bytes() == plain


@pytest.fixture
def font_with_a_black_square_for_one_character(monkeypatch):
    pen, builder = TTGlyphPen(None), FontBuilder(1000, isTTF=True)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (3000, 1000), (3000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap({ord("温"): "square"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (500, 0), "square": (3000, 0)})
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": "Invented", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save("invented.ttf")
    Path("damaged.ttf").write_text("no font")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    monkeypatch.setattr(
        font_manager, "findSystemFonts", lambda: [str(path.absolute()) for path in Path().glob("*.ttf")]
    )


@pytest.mark.usefixtures("font_with_a_black_square_for_one_character")
def test_names_use_a_font_that_has_their_characters_or_a_warning_says_that_none_has():
    assert figure_warnings([drawn("η in µm"), drawn("温")]) == []
    black = image.imread("a.png")[:40, :, 0] == 0
    assert black.sum() > 0.8 * 3 * (10 / 72 * 120) ** 2  # three by one ems, of 10 points at 120 dots an inch
    (message,) = figure_warnings([drawn("温度"), drawn("度")])
    assert "No installed font has the characters 度, so" in message
