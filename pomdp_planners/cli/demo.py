"""The command `demo` runs one task through the real nodes, on the simulated base."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.cli.scene import open_scene
from pomdp_planners.errors import InputError
from pomdp_planners.plots.canvas import save_figure
from pomdp_planners.plots.lived_in import draw_lived_in
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners.ros.nodes import node_parameters, with_shared_topics
from pomdp_planners.ros.parameter_table import MOST
from pomdp_planners.sim.base import rough_guess
from pomdp_planners.sim.home import Home
from pomdp_planners.sim.measures import in_words, judge
from pomdp_planners.sim.scene import Scene, Truth
from pomdp_planners.sim.trip import Trip
from pomdp_planners.tasks import task_kinds

SCALARS = (int, float, str)  # such fields of a task's result are also fields of the JSON


def run(arguments: Namespace) -> Answer:
    """Run the task, judge it by the truth, and write its trajectory, picture and bag."""
    (scene, map_file), out = open_scene(arguments), arguments.out
    rng = np.random.default_rng(arguments.seed)
    scene = scene.for_demo(arguments.map, rng)
    truth, rooms = scene.draw(rng), scene.parameters["solver_server"].get("rooms")
    nodes = node_parameters(
        map_file,
        use_sim_time=True,
        initial_pose=rough_guess(truth.start, rng),
        simulated_start=truth.start,
        rooms_file=Path(rooms).expanduser() if rooms else None,
    )
    nodes = {name: scene.parameters[name] | own for name, own in nodes.items()}
    nodes["sim_base"] |= truth.parameters | {"timing.speedup": arguments.speedup}
    nodes["sim_base"]["seed"] = nodes["executor"]["seed"] = seed = arguments.seed % MOST
    if truth.destination:
        nodes["sim_base"]["trip_goal"] = [float(value) for value in truth.destination]
    # One seed gives one world: this is the one that `sim_base` will build.
    home = Home(scene.maps, scene.parameters["sim_base"], truth.start, truth.destination, seed)
    trip, result = _perform(scene, truth, with_shared_topics(nodes), out)

    trip = replace(trip, changes=home.changes, reachable=home.reachable)
    trial, (own_fields, words) = truth.trial(trip, result), scene.report(truth, trip, result)
    failure, figures = trial.failure, judge([trial], scene.maps.robot.body)
    summary = f"failed: {failure}" if failure else f"{words}, {trip.contacts} contacts"
    table, picture = out / "trajectory.csv", out / "run.png"
    formats = ["%.3f", "%.9f", "%.9f", "%.9f"]
    np.savetxt(table, trip.trajectory, formats, ",", header="t,x,y,yaw", comments="")
    title = f"{map_file.stem}: {summary.partition(';')[0]}"
    figure = scene.picture(truth, trip, result, title)
    draw_lived_in(figure, trip.changes, trip.people)
    save_figure(figure, picture)
    data = {
        "success": not failure,
        **figures,
        "error_code": int(trip.outcome.code),
        "message": trip.outcome.message,
        "start": list(truth.start),
        "out": str(out),
        "solve_seconds": 0.0,
        **{name: value for name, value in vars(result).items() if isinstance(value, SCALARS)},
        **truth.label,
        **own_fields,
    }
    lines = [
        f"The robot {summary}.",
        in_words(figures, 1),
        f"Wrote {table}, {picture} and {out / 'bag'}.",
    ]
    return Answer(data, "\n".join(filter(None, lines)), failed=bool(failure))


def _perform(scene: Scene, truth: Truth, nodes: dict[str, Any], out: Path) -> tuple[Trip, Any]:
    """Start the nodes, and see the goal through. Return the trip and the task's result."""
    try:
        from pomdp_planners.ros.goals import action_type
        from pomdp_planners.ros.observer import Observer, recording
        from pomdp_planners.ros.records import read_record, write_fields
    except ImportError as error:
        raise InputError(
            f"demo needs ROS 2 and pomdp_planners_msgs ({error}). Use ./run demo in a checkout, "
            "or source a workspace that has both; simulate needs neither."
        ) from error
    try:
        (logs := out / "nodes").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error
    task = task_kinds()[scene.task].task_class
    goal = write_fields(action_type(scene.task).Goal(), vars(truth.goal))
    with progress_bar() as show, LocalStack(nodes, logs) as stack, Observer(stack) as observer:
        show(f"starting {', '.join(nodes)} on ROS domain {stack.domain}", 0, None)
        if scene.outlined:
            observer.keep_outlines(scene.task, scene.outlined)
        observer.keep_beliefs()
        observer.wait_until_ready()
        with recording(observer, out / "bag"):
            trip, result = observer.perform(
                scene.task,
                lambda feedback: show(*scene.status(read_record(task.Feedback, feedback))),
                **{name: getattr(goal, name) for name in vars(truth.goal)},
            )
    return trip, read_record(task.Result, result)
