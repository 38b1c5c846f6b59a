"""Users' names stay text in every picture."""

import numpy as np
import pytest
from matplotlib.text import Text
from scenes import three_rooms

from pomdp_planners import AlphaVectorPolicy, TabularModel, open_model
from pomdp_planners.plots.canvas import save_figure
from pomdp_planners.plots.figures import figure_of
from pomdp_planners.plots.maps import map_figure
from pomdp_planners.policies.graph import PolicyGraph

NAMES = ["$5_or_$6", "_wait", r"$\b$ \$"]
TITLE = r"$\nonsense{$"


def shown_as_text(figure, folder):
    save_figure(figure, folder / "picture.png")
    return [text.get_text() for text in figure.findobj(Text) if not text.get_parse_math()]


@pytest.mark.parametrize(
    ("subject", "times"),
    [
        (None, 3),
        (AlphaVectorPolicy(np.eye(3), [0, 1, 2]), 2),
        (PolicyGraph([0, 1, 2], [[0, 1, 2]] * 3), 4),
    ],
    ids=["model", "vectors", "graph"],
)
def test_a_tabular_models_names(tmp_path, subject, times):
    tables = {"transition": [np.eye(3)] * 3, "observation": [np.eye(3)] * 3, "reward": np.eye(3)}
    names = {f"{kind}_names": NAMES for kind in ("state", "action", "observation")}
    model = TabularModel(**tables, **names, discount=0.5)
    figure = figure_of(model, TITLE) if subject is None else figure_of(subject, TITLE, model)
    texts = shown_as_text(figure, tmp_path)
    assert min(texts.count(name) for name in NAMES) >= times
    assert any(text.startswith(TITLE) for text in texts)


def test_a_maps_title(tmp_path):
    assert TITLE in shown_as_text(map_figure(three_rooms(), None, TITLE)[0], tmp_path)


def test_a_mixture_models_legend(tmp_path):
    model = open_model("colinear")
    texts = shown_as_text(figure_of(model, TITLE), tmp_path)
    assert {TITLE, *map(str, model.observation_names)} <= set(texts)
