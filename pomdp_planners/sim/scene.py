"""This module defines what a task's file in `sim` provides: a `Scene`, which draws `Truth`s."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.motion.arrival import Heading, check_room, has_room
from pomdp_planners.motion.planner import LegPlanner, PlannerOptions
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import STACK, Parameters
from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.robot.solving import Job, Problem, Solved
from pomdp_planners.sim.base import SimOptions, check_start
from pomdp_planners.sim.home import base_kind
from pomdp_planners.sim.trip import Trip
from pomdp_planners.solvers.base import Report
from pomdp_planners.tasks import task_kinds
from pomdp_planners.tasks.base import Task
from pomdp_planners.world.body_clearance import body_clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.specks import without_specks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pomdp_planners.sim.episode import Episode

KEPT_POLICIES = 200
DRAWS = 500

Status = tuple[str, float, float | None]  # a line of progress, and how much is done of what total


class Flag(NamedTuple):
    """A flag of `demo` and `simulate` sets the field of a scene that has its name."""

    meaning: str
    words: str = ""  # such as "X Y", or "NAME ..." for any number; none makes it a switch
    kind: type = float
    low: float = -math.inf
    high: float = math.inf
    sensors: str = ""  # "lidar" or "minimal", if only such a robot takes it
    in_demo: bool = True


def flag(*details: Any, **more: Any) -> Any:
    """Declare a field of a scene that a `Flag` sets. It is None unless the flag is given."""
    return field(default=None, metadata={"flag": Flag(*details, **more)})


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is one judged episode. Its `failure` is empty if it succeeded."""

    start: Pose
    trip: Trip
    result: Any
    failure: str
    time_limit: float
    label: Mapping[str, Any]  # what tells this episode from the others, beside its start
    measures: Mapping[str, Any]
    overclaimed: bool = False

    @property
    def success(self) -> bool:
        """This says whether the robot reported success, and was right."""
        return not self.failure

    @property
    def honest_success(self) -> bool:
        """This says whether it reported success, and was as near as its deviation let expect."""
        return not self.trip.outcome.code and not self.overclaimed


@dataclass(eq=False)
class Truth(ABC):
    """A truth is what one episode hides from the robot. Only `goal` reaches the task."""

    start: Pose
    goal: Any
    world_rng: np.random.Generator
    robot_rng: np.random.Generator

    @property
    def label(self) -> dict[str, Any]:
        """These JSON fields tell this episode from the others, beside its start."""
        return {}

    @property
    def destination(self) -> Point | None:
        """This is where the robot must get to, if the task has one such place."""
        return None

    @property
    def parameters(self) -> dict[str, Any]:
        """These further parameters make `sim_base` simulate this truth, in a demo."""
        return {}

    def step(self, episode: Episode) -> None:  # noqa: B027
        """Move the rest of the world on, and give the task the readings that are its own."""

    def measures(self, episode: Episode) -> dict[str, Any]:
        """Return what the scene's `figures` need to know of a finished episode."""
        return {}

    def failure(self, trip: Trip, result: Any) -> str:
        """Return why the task failed, or an empty text if it succeeded."""
        return trip.outcome.message if trip.outcome.code else self.mistake(trip, result)

    def overclaimed(self, trip: Trip, result: Any) -> bool:
        """Say whether the robot reported a success that is wrong, by more than it allowed for."""
        return not trip.outcome.code and bool(self.failure(trip, result))

    def trial(
        self, trip: Trip, result: Any, time_limit: float = math.inf, **measures: Any
    ) -> Trial:
        """Judge a trip."""
        failure, overclaimed = self.failure(trip, result), self.overclaimed(trip, result)
        label = self.label
        return Trial(self.start, trip, result, failure, time_limit, label, measures, overclaimed)

    @abstractmethod
    def mistake(self, trip: Trip, result: Any) -> str:
        """Return what is wrong with a success that the robot has reported, or an empty text."""

    @abstractmethod
    def time_limit(self, episode: Episode) -> float:
        """Return the simulated time at which the episode fails. It is asked at every step."""


@dataclass(kw_only=True, eq=False)
class Scene(ABC):
    """A scene is one task on one map, for `demo` and `simulate`. What is not given is random.

    `given` holds each node's parameters from the parameter file. With `baseline`, the task's
    simple rival takes the place of its policy.
    """

    task: ClassVar[str]
    variants: ClassVar[tuple[str, ...]] = ()  # what `--task` calls it, if not by its name
    outlined: ClassVar[str] = ""  # the namespace of the markers that its picture shows

    maps: MapSolver
    given: Mapping[str, Parameters] = field(default_factory=dict)
    start: Pose | None = None
    baseline: bool = False
    seed: int = 0

    people: int | None = flag("so many solid people walk about", "N", int, 0, 100, sensors="lidar")
    changed: bool | None = flag("furniture is moved and added, doors are shut, the map is warped")
    physics: bool | None = flag("MuJoCo's base, with inertia, a swept laser and late commands")
    laser_range: float | None = flag("in metres", "M", low=0.5, high=100, sensors="lidar")

    def __post_init__(self) -> None:
        self.parameters = {node: Parameters(self.given.get(node, {})) for node in STACK}
        self._solved: dict[Problem, Solved] = {}
        for name in ("people", "changed", "physics", "laser_range"):
            if (value := getattr(self, name)) is not None:
                self.override({f"sim.{name}": value}, ["sim_base"])
        base_kind(self.parameters["sim_base"].options("sim", SimOptions))  # before any solving

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "planner"}  # OMPL's

    @classmethod
    def locate(cls, variant: str, map_file: Path, flags: dict[str, Any]) -> Path:
        """Return the map to open. It may complete `flags`, from which the scene is then made."""
        return map_file

    @cached_property
    def planner(self) -> LegPlanner:
        """This plans the paths of every episode in this process."""
        options = self.parameters["executor"].options("planner", PlannerOptions)
        return LegPlanner(self.maps.space.clearance, self.maps.robot, options)

    def override(self, values: Mapping[str, Any], nodes: Iterable[str] = STACK) -> None:
        """Set parameters of these nodes, whatever the file says."""
        for node in nodes:
            self.parameters[node].update(values)

    def prepare(self, progress: Report | None = None) -> None:
        """Solve what all episodes share, before the scene is copied to the workers."""
        self.maps.prepare(progress=progress)

    def solve(self, problem: Problem, progress: Report | None = None) -> Solved:
        """Solve a task's problem here, as `solver_server` would, unless it was solved lately."""
        if problem not in self._solved:
            if len(self._solved) >= KEPT_POLICIES:
                del self._solved[next(iter(self._solved))]
            job = Job(self.parameters["solver_server"], self.maps, progress)
            self._solved[problem] = problem.solve(job)
        return self._solved[problem]

    def make_task(self, goal: Any, context: Context) -> Task[Any, Any]:
        """Return the task that the executor would run for this goal."""
        return task_kinds()[self.task].task_class(goal, context, 0.0)

    def variations(self, episodes: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        """Return more arguments of `draw` for each episode, if they must be chosen together."""
        return [{}] * episodes

    def figures(self, trials: Sequence[Trial]) -> tuple[dict[str, Any], str]:
        """Return this task's own JSON fields of `simulate`, and a sentence about them."""
        return {}, ""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Truth:
        """Return one episode's truth. Raise `InputError` if the scene does not fit the map."""

    def for_demo(self, map_name: str, rng: np.random.Generator) -> Scene:
        """Return the scene with whatever makes it worth watching chosen."""
        return self

    def status(self, feedback: Any) -> Status:
        """Return what `demo` shows of the task's feedback."""
        return f"{self.task}: {feedback}", 0, None

    def report(self, truth: Any, trip: Trip, result: Any) -> tuple[dict[str, Any], str]:
        """Return the JSON fields of `demo` beside the result's, and the words for a success."""
        return {}, f"succeeded after {trip.seconds:.0f} s"

    def picture(self, truth: Any, trip: Trip, result: Any, title: str) -> Figure:
        """Return the picture of a demo: by default the trajectory, and the person's if any."""
        from pomdp_planners.plots.navigation import search_figure

        seen = self.sighting(result)
        return search_figure(
            self.maps.solved, trip.trajectory, trip.walk, seen, title, trip.statements
        )

    def sighting(self, result: Any) -> Sighting | None:
        """Return where a result says that a person was, for the picture."""
        return None


def scene_kinds() -> dict[str, type[Scene]]:
    """Return each task's scene by its values of `--task`."""
    scenes = [import_module(f"{__package__}.{name}").SCENE for name in task_kinds()]
    return {variant: scene for scene in scenes for variant in scene.variants or (scene.task,)}


def subtask_status(feedback: Any) -> Status:
    """Return what `demo` shows while the map's subtasks are solved."""
    done, total = feedback.subtasks_done, feedback.subtasks_total
    return (f"solving subtasks: {done} of {total}", done, total) if total else ("waiting", 0, None)


def draw_places(
    space: DrivableSpace,
    rng: np.random.Generator,
    start: Pose | None,
    goal: Point | None = None,
    heading: Heading | None = None,
) -> tuple[Pose, Point]:
    """Return a start and a goal. Raise `InputError` for a given one that cannot be used.

    A missing one is drawn from the drivable part that holds the other, or else from the largest,
    where the robot's footprint has room; at the goal, for the `heading` if there is one.
    """
    if goal and not space.robot.body.is_disc:
        space.goal_point(*goal)
        check_room(space.clearance, space.robot, *goal, heading)
    if start:
        part = space.parts_near(start.x, start.y)[0]
        check_start(without_specks(space.grid, space.robot.body, start), space.robot, start)
        if goal:
            space.goal_point(*goal, start[:2])
            return start, goal
    elif goal:
        part = space.parts_near(*space.goal_point(*goal))[0]
    else:
        space.check_not_empty()
        part = np.bincount(space.parts[space.mask]).argmax()
    rows, columns = np.nonzero(space.parts == part)
    clearance, robot = space.clearance, space.robot
    for _ in range(DRAWS):
        chosen = rng.integers(len(rows), size=2)
        (x, y), (goal_x, goal_y) = space.raster.centres(rows[chosen], columns[chosen]).tolist()
        first, last = start or Pose(x, y, rng.uniform(-math.pi, math.pi)), goal or (goal_x, goal_y)
        fits = start or body_clearance(clearance, robot, first) >= robot.clearance - 1e-3
        if fits and has_room(clearance, robot, last[0], last[1], heading):
            return first, last
    raise InputError(f"none of {DRAWS} random starts and goals has room for the robot's footprint")
