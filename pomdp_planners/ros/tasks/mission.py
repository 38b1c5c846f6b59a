"""One goal of `mission`: have its scenario solved, then drive from waypoint to waypoint."""

from __future__ import annotations

from concurrent.futures import Future
from functools import partial

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Range

from pomdp_planners.errors import ErrorCode
from pomdp_planners.formats.policies import load_policy
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.robot.readings import seconds
from pomdp_planners.robot.signals import Command
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.display.mission import mission_markers
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.tasks.base import Shown, Task
from pomdp_planners.ros.tasks.surroundings import Surroundings
from pomdp_planners.tasks.mission.controller import RANGES, MissionController
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.scenario_files import open_scenario
from pomdp_planners.tasks.mission.solving import mission_model
from pomdp_planners_msgs.action import Mission, SolveMission


class MissionTask(Task):
    def __init__(self, goal: OpenGoal, around: Surroundings) -> None:
        super().__init__(goal, around)
        self._scenario = open_scenario(goal.request.scenario)
        self._model: Future[MissionModel] | None = None
        self._course: Future[Course] | None = None
        self._pilot: MissionController | None = None
        self._drawn = -1.0
        self._listeners = [
            around.node.create_subscription(
                Range, name, partial(self._on_range, name), qos_profile_sensor_data
            )
            for name in RANGES
        ]

    @property
    def shown(self) -> Shown | None:
        pilot = self._pilot
        return Shown(pilot.navigator, tuple(pilot.course.route[-1, :2])) if pilot else None

    def advance(self, now: float) -> Command:
        around, command = self.around, Command()
        if self._pilot:
            command = self._pilot.step(now, around.belief)
            self.outcome, self.goal.result.mission_seconds = self._pilot.outcome, now - self.began
        elif self.request is None or self._model is None:
            self._prepare(now)
        elif self._course is None:
            if solved := self.request.poll(now):
                self.goal.result.solve_seconds = solved.solve_seconds
                self._course = around.background.submit(self._load, self._model, solved.policy_file)
        elif self._course.done():
            assert around.planner is not None
            rest = around.planner, around.rng, around.options, around.background
            self._pilot, self.began = MissionController(self._course.result(), *rest), now
        return command

    def end(self, code: ErrorCode, message: str) -> None:
        for listener in self._listeners:
            self.around.node.destroy_subscription(listener)
        if self._pilot and not code:
            self.goal.result.goal = convert.point_message(*self._pilot.course.route[-1, :2])
        super().end(code, message)

    def _prepare(self, now: float) -> None:
        around, name = self.around, self.goal.request.scenario
        if around.ready("mission", now, self.began) and around.space and around.belief:
            start = around.belief.pose
            self._model = around.background.submit(
                mission_model, self._scenario, around.space, start
            )
            goal = SolveMission.Goal(scenario=name, start=convert.point_message(*start[:2]))
            self.ask("mission", goal, now)

    def _load(self, model: Future[MissionModel], path: str) -> Course:
        policy = load_policy(path, model.result())
        assert isinstance(policy, ParticleGraph)
        return Course(model.result(), policy, self.around.rng.spawn(1)[0])

    def _on_range(self, name: str, message: Range) -> None:
        if self._pilot:
            self._pilot.add_range(name, seconds(message.header.stamp), message.range)

    def feedback(self, now: float) -> Mission.Feedback:
        message, markers = Mission.Feedback(), self.around.markers["mission"]
        if self._pilot:
            course = self._pilot.course
            message.phase, message.steps = message.DRIVING, float(course.steps)
            message.goal_chances, message.site_chances = (part.tolist() for part in course.chances)
            if course.steps != self._drawn and markers.get_subscription_count():
                self._drawn = course.steps
                markers.publish(mission_markers(course, self.around.frame))
        return message


TASK = MissionTask
