"""This module writes pictures to files."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from pomdp_planners.errors import InputError


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format of the path's suffix, making its folder if need be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the picture cannot be written: {error}") from error
