"""The command `plot` draws a model, a map or a policy."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from pomdp_planners.cli.files import model_for, open_file
from pomdp_planners.cli.report import Answer
from pomdp_planners.formats.policies import StoredPolicy
from pomdp_planners.plots.canvas import save_figure
from pomdp_planners.plots.figures import figure_of


def run(arguments: Namespace) -> Answer:
    """Draw what the file holds, and write the picture as an image."""
    opened, name = open_file(arguments), Path(arguments.file).stem
    if isinstance(opened, StoredPolicy):
        model = model_for(opened, arguments)
        figure = figure_of(opened.policy_for(model), name, model)
    else:
        figure = figure_of(opened, name)
    out = arguments.out or Path(f"{name}.plot.png")  # NAME.png could be the map's own image
    save_figure(figure, out)
    return Answer({"out": str(out)}, f"Wrote {out}.")
