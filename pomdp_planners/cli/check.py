"""The command `check` validates a file and describes it."""

from __future__ import annotations

import math
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pomdp_planners.cli.files import kind_named, model_for, open_file, refuse_flags
from pomdp_planners.cli.report import Answer
from pomdp_planners.errors import InputError
from pomdp_planners.formats.policies import StoredPolicy
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.policies.base import describe, size_of
from pomdp_planners.policies.kinds import Model
from pomdp_planners.resources import find_map

if TYPE_CHECKING:  # the maps' code is slow to import
    from pomdp_planners.world.floor_plan import FloorPlan
    from pomdp_planners.world.grid import OccupancyGrid


def run(arguments: Namespace) -> Answer:
    """Open the file as whatever it holds, and say what is in it."""
    by_path = {"scenario": _scenario, "parameter file": _parameters, "bag": _bag}
    if (kind := kind_named(arguments.file)) in by_path:
        refuse_flags(arguments, f"a {kind}", "model", "labels")
        return by_path[kind](Path(arguments.file).expanduser())
    if kind != "map":
        refuse_flags(arguments, f"a {kind}", "labels")
    opened = open_file(arguments)
    if kind == "policy":
        return _policy(opened, model_for(opened, arguments))
    refuse_flags(arguments, "this file", "model")
    if kind == "model":
        return _model(opened)
    if arguments.labels:
        _write_labels(opened.grid, opened.plan, arguments)
    return _map(opened.grid, opened.plan)


def _write_labels(grid: OccupancyGrid, plan: FloorPlan, arguments: Namespace) -> None:
    from pomdp_planners.world.map_files import is_part_of_map
    from pomdp_planners.world.room_files import save_labels

    out = arguments.labels.expanduser()
    if is_part_of_map(out, find_map(arguments.file)):
        raise InputError(f"--labels {out} would overwrite the map")
    save_labels(plan, grid, out)


def _map(grid: OccupancyGrid, plan: FloorPlan) -> Answer:
    from pomdp_planners.world.grid import BLOCKING

    height, width = grid.cells.shape
    data: dict[str, Any] = {
        "kind": "map",
        "width": width,
        "height": height,
        "resolution": grid.resolution,
        "origin": list(grid.origin),
        "free": int(grid.free.sum()),
        "occupied": int((grid.cells >= BLOCKING).sum()),
        "unknown": int((grid.cells < 0).sum()),
        "keepout": 0 if grid.keepout is None else int(grid.keepout.sum()),
        "rooms": len(plan.rooms),
        "doors": len(plan.doors),
        "room_list": [vars(room) for room in plan.rooms],
        "fingerprint": grid.fingerprint,
    }
    lines = [
        f"A map of {width} x {height} cells of {grid.resolution:g} m: {data['free']} free, "
        f"{data['occupied']} occupied, {data['unknown']} unknown.",
        f"{len(plan.rooms)} rooms and {len(plan.doors)} doors for this robot.",
        *(
            "  {:<16} {:6.1f} m^2 around {:.2f} {:.2f}".format(room.name, room.area, *room.centre)
            for room in plan.rooms
        ),
    ]
    if grid.keepout is not None:
        lines.insert(1, f"{data['keepout']} of the free cells are in keep-out zones.")
    return Answer(data, "\n".join(lines))


def _parameters(path: Path) -> Answer:
    from pomdp_planners.ros.parameter_files import read_parameter_file

    sections = read_parameter_file(path)
    lines = [
        f"  {nodes}: {name} = {value}" for nodes, given in sections for name, value in given.items()
    ]
    data = {"kind": "parameters", "parameters": len(lines)}
    return Answer(data, "\n".join([f"A file of {len(lines)} valid parameters.", *lines]))


def _bag(path: Path) -> Answer:
    """Read a whole bag, and report its topics, its duration and whether `replay` can use it."""
    from pomdp_planners.world.bags.reader import Bag
    from pomdp_planners.world.bags.topics import robot_topics

    bag, first, last, count = Bag(path), 0, 0, 0
    for count, record in enumerate(bag.records(bag.topics), 1):
        first, last = first if count > 1 else record.nanoseconds, record.nanoseconds
    try:
        topics = robot_topics(bag)
        verdict = f"replay would use {', '.join(topics.names)}."
    except InputError as error:
        topics, verdict = None, f"replay would refuse it: {error}"
    data = {
        "kind": "bag",
        "messages": count,
        "duration": (last - first) * 1e-9,
        "topics": {name: {"type": kind, "messages": n} for name, (kind, n) in bag.topics.items()},
        "scan_topic": topics and topics.scan,
        "odom_topic": topics and topics.odometry,
        "damaged": bag.damaged,
    }
    rows = [f"  {name}: {n} of {kind}" for name, (kind, n) in bag.topics.items()]
    kind = "damaged bag" if bag.damaged else "bag"
    top = f"A {kind} of {count} messages over {data['duration']:.1f} s."
    return Answer(data, "\n".join([top, *rows, verdict]))


def _scenario(path: Path) -> Answer:
    from pomdp_planners.tasks.mission.scenario import TASKS
    from pomdp_planners.tasks.mission.scenario_files import load_scenario

    scenario = load_scenario(path)
    goals, sites, cases = len(scenario.goals), len(scenario.sites), len(scenario.cases)
    data = {"task": scenario.task, "goals": goals, "sites": sites, "cases": cases}
    return Answer(
        {"kind": "scenario", **data},
        f"A scenario of {scenario.task}: one goal of {goals}, and {scenario.present} "
        f"{TASKS[scenario.task]} of {sites}, in {cases} cases.",
    )


def _model(model: Model) -> Answer:
    real = not model._discrete_states
    data: dict[str, Any] = {
        "kind": "model",
        "states": getattr(model, "states", None),
        **({"dimensions": getattr(model, "dimensions", None)} if real else {}),
        "actions": getattr(model, "actions", None),
        "observations": getattr(model, "observations", None),
        "discount": model.discount,
        "fingerprint": model.fingerprint,
    }
    states = f"{data['dimensions']} real dimensions" if real else f"{data['states']} states"
    lines = [
        f"A model of {states}, {data['actions'] or 'continuous'} actions "
        f"and {data['observations'] or 'real'} observations, with a discount of "
        f"{model.discount:g}."
    ]
    if isinstance(model, TabularModel):
        data["horizon"] = model.horizon
        data["transitions"] = sum(table.nnz for table in model.transition)
        data["visible"] = 1 if model.visible is None else int(model.visible.max()) + 1
        rewards = model.reward if model.allowed is None else model.reward[model.allowed]
        lines.append(
            f"{data['transitions']} transitions can happen. Expected rewards run from "
            f"{rewards.min() + 0:g} to {rewards.max() + 0:g}."
        )
        if forbidden := model.reward.size - rewards.size:
            lines.append(f"{forbidden} pairs of a state and an action are forbidden.")
        if data["visible"] > 1:
            lines.append(f"The fully observed part of the state has {data['visible']} values.")
        if model.steps == math.inf:
            lines.append("To solve it, give a --horizon or a --discount.")
    return Answer(data, "\n".join(lines))


def _policy(stored: StoredPolicy, model: Model | None) -> Answer:
    text, own = describe(stored.policy)
    data: dict[str, Any] = {"kind": "policy"}
    if not stored.for_map:
        data |= {"size": size_of(stored.policy), "states": None, "value": None}
        data |= {name: getattr(stored, name) for name in ("fingerprint", "discount", "horizon")}
    if model is not None and hasattr(stored.policy, "start_value"):
        data["value"] = float(stored.policy_for(model).start_value(model))
        text += f"\nIt fits the model, and gives its start the value {data['value']:.6g}."
    elif model is not None:
        text += "\nIt fits the model."
    return Answer(data | own, text)
