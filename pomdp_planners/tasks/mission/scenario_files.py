"""This module reads the scenario file of an exposure or a rescue."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import named_file
from pomdp_planners.formats.yaml_files import (
    check_keys,
    choice,
    numbers,
    options_from,
    points,
    read_mapping,
    require_keys,
)
from pomdp_planners.tasks.mission.paper import LAYOUTS
from pomdp_planners.tasks.mission.scenario import TASKS, Scenario, ScenarioOptions
from pomdp_planners.world.geometry import Pose


def is_built_in(name: str) -> bool:
    """Say whether a name means a scenario of Grady et al. (2015), and not a file."""
    return name in LAYOUTS and not Path(name).is_file()


def open_scenario(name: str) -> Scenario:
    """Return the scenario in a file, or the built-in one of that name."""
    if not name:
        raise InputError("scenario must name a file")
    if is_built_in(name):
        return LAYOUTS[name].scenario
    return load_scenario(named_file(name, LAYOUTS))


def load_scenario(path: Path) -> Scenario:
    """Read a scenario file. A fault is an `InputError` that names the file."""
    entries = read_mapping(path)
    require_keys(entries, ["task"], f"{path}: a scenario")
    task = choice(entries.pop("task"), TASKS, f"{path}: task")
    own = ["goal", "goals", TASKS[task], "start"]
    check_keys(entries, own + [option.name for option in fields(ScenarioOptions)], str(path))
    goal, goals, sites, start = (entries.pop(key, None) for key in own)
    if (goal is None) == (goals is None):
        raise InputError(f"{path}: needs either goal or goals")
    given = (
        points([goal], 1, f"{path}: goal") if goals is None else points(goals, 1, f"{path}: goals"),
        points(sites or [], 0, f"{path}: {TASKS[task]}"),
        options_from(ScenarioOptions, entries, str(path)),
        None if start is None else Pose(*numbers(start, "x, y, yaw", f"{path}: start")),
    )
    try:
        return Scenario(task, *given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
