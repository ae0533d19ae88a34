"""With many terms and long names, no label overlaps another, leaves the figure or is ambiguous."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from bayesglm import crosstab, disclosure, ggm, glm, glmer, loglin, mi, smooth
from bayesglm._core.results.figures import heading
from common.calls import BRIEF

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = [f"household_income_in_wave_{at}_before_taxes_and_transfers" for at in range(100)]
A, B, C = NAMES[:3]


def numbers(count):
    values = np.random.default_rng(0).normal(size=(300, count))
    response = values[:, :9].sum(axis=1) + np.sin(range(300))
    return pd.DataFrame(values, columns=NAMES[:count]).assign(y=response)


def answers():
    levels = [f"agrees with number {at} of the statements" for at in range(3)]
    return pd.DataFrame(np.random.default_rng(0).choice(levels, (300, 3)), columns=[A, B, C])


def utility():
    return mi.utility(mi.synthesize(numbers(5), [A, "y"], m=2, seed=0), numbers(5), "y ~ .")


def rounded():
    counts = answers().value_counts([A, B]).rename("n").reset_index()
    return disclosure(f"n ~ {A} + {B}", counts.assign(n=counts.n // 25 * 5), **BRIEF)


RESULTS = {
    "glm": (lambda: glm("y ~ .", numbers(100), **BRIEF), ["inclusion", "models", "coef"]),
    "loglin": (lambda: loglin("~ .^2", answers(), **BRIEF), ["graph", "cells", "trace"]),
    "ggm": (lambda: ggm("~ .^2", numbers(14), **BRIEF), ["graph"]),
    "glmer": (
        lambda: glmer(f"y ~ ({A} | g)", numbers(2).assign(g=answers()[A]), **BRIEF),
        ["caterpillar"],
    ),
    "crosstab": (lambda: crosstab(f"~ {A} + {B}", answers(), by=C, draws=500), [None]),
    "directions": (lambda: crosstab(f"~ {A} + {B} + {C}", answers(), draws=500), [None]),
    "smooth": (lambda: smooth(f"~ {A} | {B}", answers(), method="dirichlet"), [None]),
    "disclosure": (rounded, ["cells"]),
    "utility": (utility, ["intervals", "marginals"]),
}


def visible_boxes(figure):
    figure.draw_without_rendering()
    hidden = set()
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            shown = [t for t in axis.get_major_ticks() if ax.axison and low <= t.get_loc() <= high]
            hidden |= {t.label1 for t in axis.majorTicks + axis.minorTicks if t not in shown}
    found = (t for t in figure.findobj(Text) if t.get_visible() and t.get_text())
    return [(text, text.get_window_extent().padded(-1)) for text in found if text not in hidden]


@pytest.mark.parametrize("name", RESULTS)
def test_labels(name):
    make, kinds = RESULTS[name]
    result = make()
    for kind in kinds:
        figure = result.plot(kind) if kind else result.plot()
        boxes = visible_boxes(figure)
        plt.close(figure)
        assert not [t for t, box in boxes if figure.bbox.count_contains(box.corners()) < 4], kind
        pairs = itertools.combinations([own for own in boxes if own[0].get_rotation() % 90 == 0], 2)
        assert not [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)], kind
        ticks = [[t.get_text() for t in ax.get_yticklabels()] for ax in figure.axes]
        for labels in [*ticks, [ax.get_title() for ax in figure.axes]]:
            assert len(set(filter(None, labels))) == len(list(filter(None, labels))), kind


def test_a_heading_loses_nothing_and_starts_no_mathematics():
    label = "a$" * 40
    assert heading(label, 12).replace("\n", "") == label.replace("$", r"\$")
    assert "\\\n" not in heading(label, 12)


def test_long_headers_fold():
    lines = str(smooth(f"~ {A} | {B}", answers(), method="dirichlet").summary()).splitlines()
    assert max(map(len, lines)) < 125
