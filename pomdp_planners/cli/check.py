"""The command `check` validates a file and describes it."""

from __future__ import annotations

import math
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pomdp_planners.cli.files import kind_named, model_for, open_file, refuse_flags
from pomdp_planners.cli.report import Answer
from pomdp_planners.formats.policies import StoredPolicy
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.policies.base import describe, size_of
from pomdp_planners.policies.kinds import Model

if TYPE_CHECKING:  # the maps' code is slow to import
    from pomdp_planners.world.floor_plan import FloorPlan
    from pomdp_planners.world.grid import OccupancyGrid


def run(arguments: Namespace) -> Answer:
    """Open the file as whatever it holds, and say what is in it."""
    if (kind := kind_named(arguments.file)) == "scenario":
        refuse_flags(arguments, "a scenario", "model")
        return _describe_scenario(Path(arguments.file).expanduser())
    if kind == "parameter file":
        refuse_flags(arguments, "a parameter file", "model")
        return _describe_parameters(Path(arguments.file).expanduser())
    if kind == "bag":
        from pomdp_planners.cli.check_bag import describe_bag

        refuse_flags(arguments, "a bag", "model")
        return describe_bag(Path(arguments.file).expanduser())
    opened = open_file(arguments)
    if kind == "policy":
        return _describe_policy(opened, model_for(opened, arguments))
    refuse_flags(arguments, "this file", "model")
    if kind == "model":
        return _describe_model(opened)
    return _describe_map(opened.grid, opened.plan)


def _describe_map(grid: OccupancyGrid, plan: FloorPlan) -> Answer:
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
    return Answer(data, "\n".join(lines))


def _describe_parameters(path: Path) -> Answer:
    from pomdp_planners.ros.parameter_values import read_parameter_file

    sections = read_parameter_file(path)
    lines = [
        f"  {nodes}: {name} = {value}" for nodes, given in sections for name, value in given.items()
    ]
    data = {"kind": "parameters", "parameters": len(lines)}
    return Answer(data, "\n".join([f"A file of {len(lines)} valid parameters.", *lines]))


def _describe_scenario(path: Path) -> Answer:
    from pomdp_planners.tasks.mission.scenario import TASKS
    from pomdp_planners.tasks.mission.scenario_files import load_scenario

    scenario = load_scenario(path)
    goals, sites, cases = len(scenario.goals), len(scenario.sites), len(scenario.cases)
    data = {
        "kind": "scenario",
        "task": scenario.task,
        "goals": goals,
        "sites": sites,
        "cases": cases,
    }
    return Answer(
        data,
        f"A scenario of {scenario.task}: one goal of {goals}, and {scenario.present} "
        f"{TASKS[scenario.task]} of {sites}, in {cases} cases.",
    )


def _describe_model(model: Model) -> Answer:
    real = hasattr(model, "dimensions")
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
        lines.append(
            f"{data['transitions']} transitions can happen. Expected rewards run from "
            f"{model.reward.min() + 0:g} to {model.reward.max() + 0:g}."
        )
        if data["visible"] > 1:
            lines.append(f"The fully observed part of the state has {data['visible']} values.")
        if model.steps == math.inf:
            lines.append("To solve it, give a --horizon or a --discount.")
    return Answer(data, "\n".join(lines))


def _describe_policy(stored: StoredPolicy, model: Model | None) -> Answer:
    text, own = describe(stored.policy)
    data: dict[str, Any] = {"kind": "policy"}
    if not stored.for_map:
        data |= {"size": size_of(stored.policy), "states": None, "value": None}
        data |= {name: getattr(stored, name) for name in ("fingerprint", "discount", "horizon")}
    if model is not None and hasattr(stored.policy, "start_value"):
        data["value"] = float(stored.policy.start_value(model))
        text += f"\nIt fits the model, and gives its start the value {data['value']:.6g}."
    elif model is not None:
        text += "\nIt fits the model."
    return Answer(data | own, text)
