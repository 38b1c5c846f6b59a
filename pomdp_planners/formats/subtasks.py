"""This module converts a two-level policy's subtasks and top level to and from arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.archive import Arrays, Fields, note
from pomdp_planners.models.regions import RegionModel
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.two_level import Deferred, Subtask, TwoLevelPolicy

PARTS = ("states", "targets", "vectors", "actions", "seconds", "outcomes")


def subtask_arrays(subtasks: Mapping[int, Subtask]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return the header's entries, and one array a part: thousands of small ones are slow."""
    parts = [
        {**vars(subtask), "vectors": subtask.policy.vectors, "actions": subtask.policy.actions}
        for subtask in subtasks.values()
    ]
    entries = [
        {"index": index, "region": part["region"], **{name: part[name].shape for name in PARTS}}
        for index, part in zip(subtasks, parts, strict=True)
    ]
    return entries, {
        f"subtasks.{name}": np.concatenate([part[name].ravel() for part in parts] or [[]])
        for name in PARTS
    }


def read_subtasks(entries: list[Any], fields: Fields, model: RegionModel) -> dict[int, Subtask]:
    """Read the subtasks by gate, with the goal's after the last. Each must fit the model."""

    @cache
    def expected(region: int) -> tuple[Any, tuple[int, int]]:
        shape = len(model.entrances(region)), len(model.exits(region)) + 1
        return model.states_around(region), shape

    subtasks, gates, last_region = {}, model.gates, model.region.max()
    parts = _parts(entries, fields.within("subtasks."), model)
    for entry, part in zip(entries, parts, strict=True):
        index, region = note(entry, "index", int), note(entry, "region", int)
        if not 0 <= region <= last_region:
            raise InputError(f"subtask {index} does not fit its room and doors")
        (states, shape), targets = expected(region), part["targets"]
        if 0 <= index < len(gates):
            aimed = gates[index].source == region and np.array_equal(targets, gates[index].states)
        else:
            aimed = index == len(gates) and model.region[targets].tolist() == [region]
        if not (
            aimed
            and index not in subtasks
            and np.array_equal(part["states"], states)
            and part["vectors"].shape == (*part["actions"].shape, len(states))
            and part["outcomes"].shape == (*part["seconds"].shape, shape[1]) == shape
            and (part["outcomes"].sum(axis=1) <= 1 + 1e-6).all()
        ):
            raise InputError(f"subtask {index} does not fit its room and doors")
        policy = AlphaVectorPolicy(part["vectors"], part["actions"])
        subtasks[index] = Subtask(
            region, states, targets, policy, part["seconds"], part["outcomes"]
        )
    return subtasks


def read_levels(
    subtasks: Mapping[int, Subtask | Deferred],
    last: Subtask | None,
    fields: Fields,
    model: RegionModel,
) -> TwoLevelPolicy:
    """Read the top level, and join it with the gates' subtasks and the `last`, the goal's."""
    count = len(model.gates)
    if last is None or len(subtasks) < count:
        raise InputError("it has a goal, and not every subtask")
    chain = (*(subtasks[index] for index in range(count)), last)
    following = fields.ints("following", f"{count}", count + 1, -1)
    seconds = fields.floats("seconds_after", f"{count}", 0, math.inf)
    for gate, chosen, left in zip(model.gates, following, seconds, strict=True):
        if left < math.inf and (chosen < 0 or chain[chosen].region != gate.destination):
            raise InputError("a subtask does not begin where the one before it ends")
    return TwoLevelPolicy(model.region, chain, following, seconds)


def _parts(entries: list[Any], fields: Fields, model: RegionModel) -> list[Arrays]:
    joined = {
        "states": fields.ints("states", "S", len(model.region)),
        "targets": fields.ints("targets", "T", len(model.region)),
        "vectors": fields.floats("vectors", "V"),
        "actions": fields.ints("actions", "A", model.among(np.arange(1)).actions),
        "seconds": fields.floats("seconds", "E", 0),
        "outcomes": fields.floats("outcomes", "X", 0, 1),
    }
    parts: list[Arrays] = []
    for entry in entries:
        part = {}
        for name, rest in joined.items():
            taken, joined[name] = np.split(rest, [math.prod(map(int, entry[name]))])
            part[name] = taken.reshape(entry[name])
        parts.append(part)
    if any(len(rest) for rest in joined.values()):
        raise InputError("its arrays hold more than its subtasks")
    return parts
