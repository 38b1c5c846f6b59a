"""This program compiles every kernel that Numba's cache lacks, by using each once."""

from __future__ import annotations

import numpy as np

from pomdp_planners.domains.cop_and_robber import colinear
from pomdp_planners.domains.hand_eye import HandEye
from pomdp_planners.domains.indoors import rooms
from pomdp_planners.domains.large_rocksample import large_rocksample
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.motion.corridor import Corridor
from pomdp_planners.motion.manoeuvres import COARSE, find_manoeuvre
from pomdp_planners.policies.evaluation import evaluate
from pomdp_planners.policies.graph import graph_of
from pomdp_planners.robot.driving.deferred import Recipe, defer_subtasks
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.people.detections import Frame
from pomdp_planners.robot.people.target_belief import TargetBelief
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.people.target_tracker import patches_around
from pomdp_planners.robot.solving import Job
from pomdp_planners.sim.episode import run_episodes
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.sim.search import SearchScene
from pomdp_planners.solvers.bounds import FastInformedBound
from pomdp_planners.solvers.controllers import CirculantAscent
from pomdp_planners.solvers.ddp import DDP
from pomdp_planners.solvers.mcvi import MCVI
from pomdp_planners.solvers.mixtures import VBPOMDP
from pomdp_planners.solvers.online import DESPOT
from pomdp_planners.solvers.perseus import Perseus
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.tasks.dock.solving import DockProblem
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.scenario import Scenario
from pomdp_planners.tasks.mission.terrain import Terrain
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OCCUPIED, OccupancyGrid
from pomdp_planners.world.keepout import with_keepout
from pomdp_planners.world.rays import cast_beams
from pomdp_planners.world.robot_spec import RobotSpec


def warm_up() -> None:
    """Run each solver, tracker and sensor once, on a tiny problem."""
    cells = np.zeros((40, 80), np.int8)
    cells[:12, 40] = cells[28:, 40] = OCCUPIED
    solver = MapSolver(OccupancyGrid(cells, 0.05, Pose()))
    with_keepout(solver.grid, solver.grid)
    defer_subtasks(solver.solved, Recipe(Subtasks(), 0))
    start = Pose(1.0, 1.0)
    run_episodes(NavigateScene(maps=solver, start=start, goal=(3.0, 1.0), carry=True, boxes=1), 1)
    run_episodes(SearchScene(maps=solver, start=start, person=(3.5, 0.4)), 1)
    cast_beams(solver.grid, np.ones((1, 2)), np.zeros(1), 1.0)
    corridor = Corridor(solver.space.clearance, solver.robot, start, np.array([start, (3, 1, 0)]))
    find_manoeuvre(corridor, 0, None, COARSE, 100)
    target = TargetBelief(patches_around(solver, (1.0, 1.0)), DetectorSpec(), TargetOptions())
    target.see(0.2, Frame(0.0, 0.2, Pose(1.0, 1.0), np.ones((1, 2))))
    model = tiger()
    policy = Perseus(max_stages=10).solve(model).policy
    evaluate(model, CirculantAscent(max_iterations=1).solve(model).policy, episodes=2)
    FastInformedBound().solve(model)
    evaluate(model, graph_of(policy, model), episodes=2)
    MCVI(max_descents=2).solve(model)
    MCVI(particles=16, max_descents=2).solve(next(iter(rooms().subtasks.values())))
    scenario = Scenario("exposure", ((3.0, 1.0),), ((0.5, 0.5),))
    mission = MissionModel(Terrain(scenario, solver.space), start)
    course = Course(mission, MCVI(max_descents=2).solve(mission).policy, np.random.default_rng(0))
    for searched in (model, large_rocksample(11), large_rocksample(15), mission):
        DESPOT(max_work=1, preparation=0).start(searched)
    course.report(np.ones(2))
    mission.terrain.judge(course.route, 0)
    blind = MapSolver(solver.grid, robot=RobotSpec(minimal_sensors=True))
    run_episodes(NavigateScene(maps=blind, start=start, goal=(1.6, 1.0), baseline=True), 1)
    DockProblem((start, 0.01 * np.eye(3)), (0.4, 1.0)).solve(Job(Parameters(), blind))
    DDP(tolerance=1).solve(HandEye(horizon=2))  # the EKF for variances alone
    VBPOMDP(beliefs=2, components=2, max_stages=1).solve(colinear())


if __name__ == "__main__":
    warm_up()
