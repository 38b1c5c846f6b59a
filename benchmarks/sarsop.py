"""This runs SARSOP's `pomdpsol`, and reads its log."""

from __future__ import annotations

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

LOADING_SECONDS = 30  # that it may take besides its time limit


class Line(NamedTuple):
    """A `Line` of the log has the bounds and their gap, to six digits, after so many seconds."""

    seconds: float
    lower: float
    upper: float
    gap: float


def solve(pomdpsol: Path, model: Path, seconds: float) -> list[Line]:
    """Return the log of a solve to a precision of 0.001. It is empty if SARSOP fails or is late."""
    command = [str(pomdpsol.absolute()), str(model.absolute()), "--timeout", str(seconds)]
    limit = seconds + LOADING_SECONDS
    with tempfile.TemporaryDirectory() as scratch:
        try:
            done = subprocess.run(command, cwd=scratch, capture_output=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return []
    log = done.stdout.decode(errors="replace")
    rows = re.findall(r"^ *([\d.]+) +\d+ +\d+ +(\S+) +(\S+) +(\S+) ", log, re.MULTILINE)
    return [Line(*map(float, row)) for row in rows]
