"""Episodes and contexts for the tests of the robot."""

import numpy as np

from pomdp_planners.robot.parameters import STACK, Parameters
from pomdp_planners.robot.solving import Job
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.world.geometry import Pose


def episode_of(scene, seed=0):
    return Episode(scene, scene.draw(np.random.default_rng(seed)))


def drive(maps, start, goal, seed=0, **flags):
    return episode_of(NavigateScene(maps=maps, start=Pose(*start), goal=goal, **flags), seed)


def context_at(maps, start):
    """What a task is given on this map."""
    return drive(maps, start, start).task.context


def everywhere(values):
    """The same parameters for every node."""
    return dict.fromkeys(STACK, values)


def solve(problem, maps, values=()):
    return problem.solve(Job(Parameters(values), maps)).policy
