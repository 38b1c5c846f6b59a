"""This module saves and loads search plans. docs/formats.md lists their fields."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pomdp_planners.errors import InputError
from pomdp_planners.formats.archive import Fields, note, write_archive
from pomdp_planners.formats.policy_kinds import KINDS, Kind, load_kind, writer_of
from pomdp_planners.models.checks import check_distribution
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.controller import Controller
from pomdp_planners.robot.people.reachable_floor import ReachableFloor, with_short_indices
from pomdp_planners.tasks.search.model import OBSERVATIONS, SearchOptions, belief_at
from pomdp_planners.tasks.search.plan import POLICIES, SearchPlan
from pomdp_planners.tasks.search.visibility import Visibility
from pomdp_planners.world.detector import DetectorSpec

KIND = "search"
SPARSE = ("data", "indices", "indptr")
TINY = 1e-9  # seconds and weights are above 0


def save_search(plan: SearchPlan, path: str | Path) -> None:
    """Store a plan in one file, with its floor, its viewpoints and its policy."""
    visibility, floor = plan.visibility, plan.visibility.floor
    kind, arrays = None, {}
    if plan.policy is not None:
        kind, write = writer_of(type(plan.policy))
        arrays = {f"policy.{name}": array for name, array in write(plan.policy)[1].items()}
    header = {
        "kind": KIND,
        "fingerprint": plan.map_fingerprint,
        "detector": asdict(visibility.detector),
        "options": asdict(plan.options),
        "names": floor.piece_names,
        "unreachable": floor.unreachable,
        "name": plan.name,
        "policy": kind,
        "expected_seconds": plan.expected_seconds,
        "model": "patrol" if plan.patrol else "search",
    }
    arrays |= {"points": floor.points, "room": floor.piece, "viewpoints": visibility.viewpoints}
    arrays |= {"prior": plan.prior, "seconds": plan.seconds}
    for name, matrix in (("graph", floor.graph), ("sight", visibility.sight)):
        arrays |= {f"{name}.{part}": getattr(matrix, part) for part in SPARSE}
    write_archive(Path(path), header, arrays)


def load_search(path: str | Path) -> SearchPlan:
    """Read what `save_search` stored. A damaged file is an `InputError`."""
    return load_kind(Path(path), KIND)


def _assemble(header: dict[str, Any], fields: Fields) -> SearchPlan:
    floor = _floor(header, fields)
    pieces, viewpoints = len(floor.piece_names), fields.ints("viewpoints", "V", "N")
    if not len(viewpoints) or (np.diff(viewpoints) <= 0).any():
        raise InputError("viewpoints must be points, in rising order")
    sight = _matrix(fields.within("sight."), len(viewpoints), len(floor.points))
    check_distribution(prior := fields.floats("prior", "R"), pieces, "prior")
    if header["name"] not in POLICIES:
        raise InputError("its policy has no known name")
    patrol = "model" in header and note(header, "model", str) == "patrol"
    states = len(belief_at(0, np.ones(pieces))) + patrol * pieces
    return SearchPlan(
        note(header, "fingerprint", str),
        Visibility(floor, DetectorSpec(**header["detector"]), viewpoints, sight),
        SearchOptions(**header["options"]),
        prior,
        fields.floats("seconds", f"{pieces + 1} R", TINY),
        header["name"],
        _policy(note(header, "policy", str | None), fields.within("policy."), pieces, states),
        note(header, "expected_seconds", float | int | None),
        patrol,
    )


def _floor(header: dict[str, Any], fields: Fields) -> ReachableFloor:
    names, others = (tuple(note(header, key, list)) for key in ("names", "unreachable"))
    points, room = fields.floats("points", "N 2"), fields.ints("room", "N", len(names))
    if not all(isinstance(name, str) for name in names + others):
        raise InputError("a room's name is no text")
    graph = _matrix(fields.within("graph."), len(points), len(points))
    if len(np.unique(room)) < len(names) or connected_components(graph, True, "strong")[0] != 1:
        raise InputError("each room needs a point, and each point a way to the others")
    return ReachableFloor(points, room, graph, names, others)


def _matrix(fields: Fields, rows: int, columns: int) -> sparse.csr_array:
    data, indices = fields.floats("data", "E", TINY), fields.ints("indices", "E", columns)
    starts = fields.ints("indptr", f"{rows + 1}", len(data) + 1)
    if starts[0] or starts[-1] != len(data) or (np.diff(starts) < 0).any():
        raise InputError("a matrix's rows are out of order")
    places = np.arange(rows).repeat(np.diff(starts)) * columns + indices
    if len(np.unique(places)) < len(places):  # SciPy's search for components would never end
        raise InputError("a matrix has an entry twice")
    return with_short_indices(sparse.csr_array((data, indices, starts), (rows, columns)))


def _policy(
    kind: str | None, fields: Fields, pieces: int, states: int
) -> AlphaVectorPolicy | Controller | None:
    if kind is None:
        return None
    policy = KINDS[kind].read({}, fields)
    if isinstance(policy, Controller):
        if (policy.actions.shape[1], policy.observations) == (pieces, len(OBSERVATIONS)):
            return policy
    elif isinstance(policy, AlphaVectorPolicy) and policy.states == states:  # noqa: SIM102
        if policy.actions.max() < pieces:
            return policy
    raise InputError(f"its policy is not for {pieces} rooms or pieces of rooms")


STORED = Kind(_assemble)
