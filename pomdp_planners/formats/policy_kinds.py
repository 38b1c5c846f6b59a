"""This module turns each kind of policy into a file's arrays and header, and back.

docs/formats.md lists the built-in kinds. A task's kind K is `STORED` in `tasks/K/storage.py`, and
another package's is an entry point in `pomdp_planners.policies`.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.archive import (
    Arrays,
    Fields,
    Header,
    note,
    read_archive,
    reporting_damage,
)
from pomdp_planners.plugins import Plugin, installed
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.continuous import ContinuousActionPolicy
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.feedback import FeedbackPolicy
from pomdp_planners.policies.graph import NO_EDGE, PolicyGraph
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.policies.particle.regions import RegionPolicy, SolvedWay

Writer = Callable[[Any], tuple[Header, Arrays]]


class Kind(NamedTuple):
    """A `Kind` says how to read one kind of policy file, and how to write the class that it holds.

    A kind without `write` is a policy for a map, not for a model: its own module saves it.
    """

    read: Callable[[Header, Fields], Any]
    held: type | None = None
    write: Writer | None = None


def built_in_kind(name: str) -> Kind | None:
    """Return a kind of this package. The robot's are `STORED` in a module that is imported now."""
    if name == "navigation":
        return resolve_name("pomdp_planners.robot.driving.storage:STORED")
    tasks = Path(__file__).parents[1] / "tasks"
    if name.isidentifier() and os.path.isfile(tasks / name / "storage.py"):
        return resolve_name(f"pomdp_planners.tasks.{name}.storage:STORED")
    return KINDS.get(name)


def kind_of_file(path: Path, header: Header) -> Kind:
    """Return the kind that a file's header names, whether it is built in or a plug-in's."""
    name, package = str(header.get("kind")), header.get("package")
    if not package and (kind := built_in_kind(name)):
        return kind
    if plugin := installed("policies").get(name):
        return plugin_kind(plugin)
    advice = f"install the package {package}" if package else "no installed package reads it"
    raise InputError(f"{path}: holds a policy of kind '{name}'; {advice}")


def load_kind(path: Path, name: str) -> Any:
    """Read a policy of the named kind, and refuse one of any other."""
    header, arrays = read_archive(path)
    if header.get("kind") != name:
        raise InputError(f"{path}: holds a policy of kind '{header.get('kind')}', not '{name}'")
    kind = kind_of_file(path, header)
    with reporting_damage(path):
        return kind.read(header, Fields(arrays))


def writer_of(policy_class: type) -> tuple[str, Writer]:
    """Return the name of the kind that stores a class, and its `write`.

    A subclass of a built-in policy is stored as that policy, unless it is a plug-in itself.
    """
    kinds, faults = {}, []
    if not any(policy_class is kind.held for kind in KINDS.values()):
        for name, plugin in installed("policies").items():
            try:
                if not built_in_kind(name) and (kind := plugin_kind(plugin)).held is policy_class:
                    kinds[name] = kind
            except InputError as error:
                faults.append(f"; {error}")
    for name, kind in (kinds | KINDS).items():
        if kind.held and kind.write and issubclass(policy_class, kind.held):
            return name, kind.write
    raise InputError(
        f"a {policy_class.__name__} cannot be stored: no entry point in pomdp_planners.policies "
        f"names its class{''.join(faults)}"
    )


def plugin_kind(plugin: Plugin) -> Kind:
    """Return the kind of a plug-in's class, which is stored by its `to_dict` and `from_dict`."""
    with plugin.named_in_errors():
        held: Any = plugin.load()
        if not all(hasattr(held, method) for method in ("start", "to_dict", "from_dict")):
            raise InputError("it must be a class with start, to_dict and from_dict")

    def read(header: Header, fields: Fields) -> Any:
        saved = {**note(header, "fields", dict), **fields.within("fields.").unchecked()}
        with plugin.named_in_errors():
            return held.from_dict(saved)

    def write(policy: Any) -> tuple[Header, Arrays]:
        plain, arrays = {}, {}
        with plugin.named_in_errors():
            for name, value in policy.to_dict().items():
                if isinstance(value, np.ndarray) and value.dtype.kind in "biufcSU":
                    arrays[f"fields.{name}"] = value
                else:
                    plain[name] = _as_json(name, value)
        return {"package": plugin.package, "fields": plain}, arrays

    return Kind(read, held, write)


def _as_json(name: str, value: object) -> Any:
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=np.generic.item))
    except (TypeError, ValueError) as error:
        message = f"its '{name}' must be an array of numbers or text, or finite JSON"
        raise InputError(message) from error


def _of_arrays(held: type, read: Callable[[Fields], Any], *names: str, **renamed: str) -> Kind:
    """Return a kind whose file holds these attributes, or else what the policy's `arrays` gives."""
    sources = renamed | {name: name for name in names}

    def write(policy: Any) -> tuple[Header, Arrays]:
        arrays = {name: getattr(policy, source) for name, source in sources.items()}
        return {}, arrays or policy.arrays()

    return Kind(lambda _, fields: read(fields), held, write)


def _vectors(fields: Fields) -> AlphaVectorPolicy:
    partition = fields.ints("partition", "S")
    blocks = np.unique(partition)
    if blocks.tolist() not in ([0], list(range(1, max(len(blocks), 1) + 1))):
        raise InputError("partition must be all 0, or number its blocks from 1")
    return AlphaVectorPolicy(
        fields.floats("vectors", "E"),
        fields.ints("actions", "K"),
        partition=partition,
        homes=fields.ints("homes", "K"),
        floor=float(fields.floats("floor", "")),
    )


def _graph(fields: Fields) -> PolicyGraph:
    return PolicyGraph(fields.ints("actions", "N"), fields.ints("edges", "N O", "N", NO_EDGE))


def _controller(fields: Fields) -> Controller:
    return Controller(fields.floats("actions", "N A"), fields.floats("edges", None))


def _continuous(fields: Fields) -> ContinuousActionPolicy:
    return ContinuousActionPolicy(fields.floats("vectors", "K S"), fields.floats("actions", "K D"))


def _mixtures(fields: Fields) -> MixturePolicy:
    return MixturePolicy(
        fields.floats("weights", "K N"),
        fields.floats("means", "N D"),
        fields.floats("covariances", "N D D"),
        fields.ints("actions", "K"),
        fields.floats("base", ""),
    )


def _particle_graph(fields: Fields) -> ParticleGraph:
    """Read a graph, which itself checks that its edges and tables fit together."""
    arrays: dict[str, Any] = {name: fields.ints(name, "N") for name in ("actions", "rows")}
    shapes = fields.ints("shapes", "T 2", low=1).astype(np.int64)
    (states, nodes), values = shapes.sum(axis=0), shapes.prod(axis=1).sum()
    arrays |= {
        "firsts": fields.ints("firsts", f"{fields.sizes['N'] + 1}"),
        "observations": fields.floats("observations", "E K"),
        "targets": fields.ints("targets", "F", "N"),
        "root": fields.ints("root", "", "N"),
        "entries": fields.ints("entries", "H", "N"),
        "homes": fields.floats("homes", "H 2 D"),
        "shapes": shapes,
        "states": fields.floats("states", f"{states} D"),
        "nodes": fields.ints("nodes", f"{nodes}", "N"),
        "values": fields.floats("values", f"{values}"),
        "particles": fields.ints("particles", ""),
        "floor": fields.floats("floor", ""),
        "eager": fields.ints("eager", "", 2),
    }
    return ParticleGraph.from_arrays(arrays)


def _regions(fields: Fields) -> RegionPolicy:
    solved = {}
    for number, name in enumerate(fields.names("subtasks", "W")):
        own = fields.within(f"{number}.")
        time, outcomes = float(own.floats("time", "", 0)), own.floats("outcomes", "X", 0, 1)
        if name in solved or not math.isclose(outcomes.sum(), 1, rel_tol=1e-6):
            raise InputError(f"subtask {number} needs its own name, and outcomes that sum to 1")
        solved[name] = SolvedWay(_particle_graph(own), time, outcomes)
    return RegionPolicy(solved, fields.ints("choices", "R R", low=-1).astype(np.int64))


def _feedback(fields: Fields) -> FeedbackPolicy:
    actions, gains = fields.floats("actions", "T A"), fields.floats("gains", "T A B")
    low, high = (fields.floats(name, "A", -math.inf, math.inf) for name in ("low", "high"))
    if not (actions.size and np.all((low <= high) & (low < math.inf) & (high > -math.inf))):
        raise InputError("a plan needs an action, and room between its limits")
    beliefs = fields.floats("beliefs", f"{len(actions) + 1} B")
    return FeedbackPolicy(beliefs, actions, gains, fields.ints("slots", "D D", "B", -1), low, high)


KINDS = {
    "alpha vectors": _of_arrays(
        AlphaVectorPolicy, _vectors, "actions", "partition", "homes", "floor", vectors="entries"
    ),
    "graph": _of_arrays(PolicyGraph, _graph, "actions", "edges"),
    "controller": _of_arrays(Controller, _controller, "actions", "edges"),
    "continuous actions": _of_arrays(ContinuousActionPolicy, _continuous, "vectors", "actions"),
    "mixtures": _of_arrays(
        MixturePolicy, _mixtures, "weights", "means", "covariances", "actions", "base"
    ),
    "particle graph": _of_arrays(ParticleGraph, _particle_graph),
    "regions": _of_arrays(RegionPolicy, _regions),
    "feedback": _of_arrays(
        FeedbackPolicy, _feedback, "beliefs", "actions", "gains", "slots", "low", "high"
    ),
}
