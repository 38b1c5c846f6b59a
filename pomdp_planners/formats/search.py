"""Search plans as files. docs/formats.md lists their fields."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pomdp_planners.domains.search.home import Home
from pomdp_planners.domains.search.model import SearchOptions
from pomdp_planners.domains.search.plan import SearchPlan
from pomdp_planners.domains.search.survey import Survey
from pomdp_planners.formats.archive import Arrays, read_kind, reporting_damage, write_archive
from pomdp_planners.formats.policies import as_arrays, from_arrays
from pomdp_planners.world.detector import DetectorSpec

KIND = "search"
SPARSE = ("data", "indices", "indptr")


def save_search(plan: SearchPlan, path: str | Path) -> None:
    survey, home = plan.survey, plan.survey.home
    kind, own = (None, {}) if plan.policy is None else as_arrays(plan.policy)
    header = {
        "kind": KIND,
        "fingerprint": plan.map_fingerprint,
        "detector": asdict(survey.detector),
        "options": asdict(plan.options),
        "names": home.names,
        "unreachable": home.unreachable,
        "name": plan.name,
        "policy": kind,
        "expected_seconds": plan.expected_seconds,
    }
    arrays = {f"policy.{name}": array for name, array in own.items()}
    arrays |= {"points": home.points, "room": home.room, "viewpoints": survey.viewpoints}
    arrays |= {"prior": plan.prior, "seconds": plan.seconds}
    for name, matrix in (("graph", home.graph), ("sight", survey.sight)):
        arrays |= {f"{name}.{part}": getattr(matrix, part) for part in SPARSE}
    write_archive(Path(path), header, arrays)


def load_search(path: str | Path) -> SearchPlan:
    header, arrays = read_kind(Path(path), KIND)
    with reporting_damage(path):
        return _assemble(header, arrays)


def _assemble(header: dict[str, Any], arrays: Arrays) -> SearchPlan:
    def matrix(name: str, rows: int) -> sparse.csr_array:
        parts = tuple(arrays[f"{name}.{part}"] for part in SPARSE)
        (built := sparse.csr_array(parts, (rows, len(points)))).check_format()
        return built

    points, viewpoints = arrays["points"], np.asarray(arrays["viewpoints"])
    names = tuple(header["names"]), tuple(header["unreachable"])
    home = Home(points, arrays["room"], matrix("graph", len(points)), *names)
    detector = DetectorSpec(**header["detector"])
    own = {name.removeprefix("policy."): array for name, array in arrays.items()}
    policy: Any = header["policy"] and from_arrays(header["policy"], own)
    return SearchPlan(
        header["fingerprint"],
        Survey(home, detector, viewpoints, matrix("sight", len(viewpoints))),
        SearchOptions(**header["options"]),
        arrays["prior"],
        arrays["seconds"],
        header["name"],
        policy,
        header["expected_seconds"],
    )
