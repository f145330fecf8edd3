from itertools import pairwise

import pytest

from caldesign.report import plotting


@pytest.mark.parametrize("ends", [(0.0005, 0.0015), (-125_000, -124_000), (0.99991, 0.99999)])
def test_long_tick_labels_do_not_overlap(ends):
    figure, panels = plotting.panels(4, width=2.4)
    for axes in panels:
        axes.plot(ends, [0, 1])
    plotting.save_figures([("a", figure)], {"a": "a.png"})
    figure.draw_without_rendering()
    shown = [label for label in panels[0].get_xticklabels() if ends[0] <= label.get_position()[0] <= ends[1]]
    assert len(shown) >= 2
    assert not any(left.get_window_extent().overlaps(right.get_window_extent()) for left, right in pairwise(shown))
