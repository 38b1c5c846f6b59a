"""This module simulates and judges the task `mission`: an exposure or a rescue."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import named_file
from pomdp_planners.policies.particle.lookahead import Lookahead
from pomdp_planners.resources import cache_folder
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.solving import Job, Problem, Solved
from pomdp_planners.sim.base import STEPS_PER_SCAN, Base
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.scene import Scene, Status, Trial, Truth, draw_places, flag
from pomdp_planners.sim.trip import Trip
from pomdp_planners.solvers.base import Report
from pomdp_planners.tasks.mission.paper import LAYOUTS, paper_map
from pomdp_planners.tasks.mission.scenario import RANGES, CaseOptions
from pomdp_planners.tasks.mission.scenario_files import is_built_in, open_scenario
from pomdp_planners.tasks.mission.solving import MissionProblem
from pomdp_planners.tasks.mission.task import DRIVING, MissionFeedback, MissionGoal
from pomdp_planners.tasks.mission.terrain import CRASH, GOAL, PathScore, Terrain
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.map_files import save_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SLOWEST = 4.0  # times the time at top speed, which the horizon's length may take


def read_ranges(
    terrain: Terrain, case: int, base: Base, rng: np.random.Generator
) -> dict[str, float]:
    """Return what each range sensor reads, at the steps when a reading is due."""
    if base.steps % STEPS_PER_SCAN:
        return {}
    ranges = terrain.read(np.array([base.pose[:2]]), np.array([case]), rng)[0].tolist()
    return dict(zip(RANGES, ranges, strict=True))


def range_sensors(
    parameters: Parameters, base: Base, rng: np.random.Generator
) -> Callable[[], dict[str, float]]:
    """Return what reads the ranges of the scenario and case in `sim_base`'s parameters."""
    space = DrivableSpace(Clearance(base.world), base.robot)
    terrain = Terrain(open_scenario(parameters["mission.scenario"]), space)
    return partial(read_ranges, terrain, true_case(parameters, terrain, rng), base, rng)


def true_case(parameters: Parameters, terrain: Terrain, rng: np.random.Generator) -> int:
    """Return the case that `sim_base`'s parameters name, or else any."""
    case, cases = parameters.options("mission", CaseOptions).case, len(terrain.scenario.cases)
    if case >= cases:
        raise InputError(f"parameter mission.case must be below {cases}")
    return int(rng.integers(cases)) if case < 0 else case


@dataclass(eq=False)
class MissionTruth(Truth):
    """The robot succeeds if it passes the goal of the true `case`, and crashes into nothing."""

    terrain: Terrain
    case: int

    @property
    def label(self) -> dict[str, Any]:
        return {"case": self.case}

    @property
    def parameters(self) -> dict[str, Any]:
        return {"mission.scenario": self.goal.scenario, "mission.case": self.case}

    def score(self, trip: Trip) -> PathScore:
        """Return how a trip went, by the paper's rewards."""
        return self.terrain.judge(trip.trajectory[:, 1:], self.case)

    def step(self, episode: Episode) -> None:
        base = episode.base
        for name, metres in read_ranges(self.terrain, self.case, base, self.world_rng).items():
            episode.task.ranges.add(name, base.time, metres)

    def time_limit(self, episode: Episode) -> float:
        options = self.terrain.scenario.options
        return SLOWEST * options.horizon * options.step / self.terrain.space.robot.max_speed

    def failure(self, trip: Trip, result: Any) -> str:
        if self.score(trip).ending == CRASH:
            return "it ran into an observer, an obstacle or a wall"
        return super().failure(trip, result)

    def mistake(self, trip: Trip, result: Any) -> str:
        return "" if self.score(trip).ending == GOAL else "it stopped at no goal"


@dataclass(kw_only=True, eq=False)
class MissionScene(Scene):
    """This is a scenario whose episodes share one start and one policy. Its baseline is QMDP."""

    task, variants = "mission", ("exposure", "rescue")

    scenario: str = flag(
        "a file, or one of the paper's by name (default: MAP.TASK.yaml)", "YAML", str
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        scenario, rng = open_scenario(self.scenario), np.random.default_rng(self.seed)
        try:
            start = self.start or scenario.start
            self._start = draw_places(self.maps.space, rng, start, scenario.goals[0])[0]
            self._problem = MissionProblem(self.scenario, self._start[:2])
            self._model = self._problem.model(self.maps)
        except InputError as error:
            raise InputError(f"{self.scenario}: {error}", error.code) from error
        self._policy = Solved(Lookahead(qmdp=True), self._model)

    @classmethod
    def locate(cls, variant: str, map_file: Path, flags: dict[str, Any]) -> Path:
        """By default the scenario lies beside the map. One of the paper's brings its own map."""
        name = flags["scenario"] or str(map_file.with_suffix(f".{variant}.yaml"))
        if not flags["scenario"] and not Path(name).is_file():
            raise InputError(f"the task {variant} needs a --scenario, or the file {name}")
        if is_built_in(name):
            save_map(paper_map(name), map_file := cache_folder() / "maps" / f"{name}.yaml")
        else:
            name = str(named_file(name, LAYOUTS).absolute())
        if (task := open_scenario(name).task) != variant:
            raise InputError(f"{name}: is for the task {task}, not {variant}")
        flags["scenario"] = name
        return map_file

    def prepare(self, progress: Report | None = None) -> None:
        if not self.baseline:
            parameters = Parameters(self.parameters["solver_server"] | {"seed": self.seed})
            self._policy = self._problem.solve(Job(parameters, self.maps, progress))

    def solve(self, problem: Problem, progress: Report | None = None) -> Solved:
        """A solve can take a minute, so every episode is given the one from the scene's start."""
        return self._policy

    def variations(self, episodes: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        """The cases take turns, unless a parameter names one."""
        if self.parameters["sim_base"].options("mission", CaseOptions).case >= 0:
            return super().variations(episodes, rng)
        return [{"case": int(case)} for case in self._model.first_states(episodes, rng)[:, 3]]

    def draw(self, rng: np.random.Generator, case: int | None = None) -> MissionTruth:
        terrain, (world_rng, robot_rng) = self._model.terrain, rng.spawn(2)
        case = true_case(self.parameters["sim_base"], terrain, rng) if case is None else case
        goal = MissionGoal(self.scenario)
        return MissionTruth(self._start, goal, world_rng, robot_rng, terrain, case)

    def figures(self, trials: Sequence[Trial]) -> tuple[dict[str, Any], str]:
        judge = self._model.terrain.judge
        scores = [judge(t.trip.trajectory[:, 1:], t.label["case"]) for t in trials]
        figures = score_figures(scores, [trial.success for trial in trials])
        return figures, f"The mean reward is {figures['mean_reward']:.0f}."

    def status(self, feedback: MissionFeedback) -> Status:
        driving = feedback.phase == DRIVING
        return f"driving: step {feedback.steps:.0f}" if driving else "solving", 0, None

    def report(self, truth: MissionTruth, trip: Trip, result: Any) -> tuple[dict[str, Any], str]:
        score = truth.score(trip)
        words = f"reached the goal after {score.length:.1f} m, with a reward of {score.reward:.0f}"
        if truth.terrain.polygons:
            words += f", seen for {score.observed:.0%} of the way"
        return {"reward": score.reward, "observed": score.observed}, words

    def picture(self, truth: MissionTruth, trip: Trip, result: Any, title: str) -> Figure:
        from pomdp_planners.tasks.mission.picture import run_figure

        return run_figure(truth.terrain, truth.case, trip.trajectory, title)


def score_figures(scores: Sequence[PathScore], successes: Sequence[bool]) -> dict[str, Any]:
    """Return the mean reward with its interval, and the share of the successes' way in sight."""
    rewards = np.array([score.reward for score in scores])
    observed = [each.observed for each, success in zip(scores, successes, strict=True) if success]
    return {
        "mean_reward": float(rewards.mean()),
        "reward_ci95": float(1.96 * rewards.std() / math.sqrt(max(len(rewards) - 1, 1))),
        "observed": float(np.mean(observed)) if observed else None,
    }


SCENE = MissionScene
