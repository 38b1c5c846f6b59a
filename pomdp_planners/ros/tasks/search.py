"""One goal of `search`: have it solved, then run the searcher on the detector's topic."""

from __future__ import annotations

from typing import Any

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.signals import Command
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.detector_link import DetectorLink
from pomdp_planners.ros.display.search import search_markers
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.tasks.base import Shown, Task, check_time_limit
from pomdp_planners.ros.tasks.drive import Drive
from pomdp_planners.ros.tasks.solver_request import SolverRequest
from pomdp_planners.ros.tasks.surroundings import Surroundings
from pomdp_planners.tasks.search.controller import SearchController
from pomdp_planners.tasks.search.storage import load_search
from pomdp_planners.world.floor_plan import Point
from pomdp_planners_msgs.action import Search, SolveSearch

MARKER_SECONDS = 1.0


class SearchTask(Task):
    """It is also its searcher's `Driver`."""

    def __init__(self, goal: OpenGoal, around: Surroundings) -> None:
        super().__init__(goal, around)
        check_time_limit(goal.request.time_limit)
        self._drive: Drive | None = None
        self._searcher: SearchController | None = None
        self._markers, self._shown = around.markers["search"], 0.0
        self._solving: SolverRequest | None = None
        frames = around.frame, around.base_frame
        self._detector = DetectorLink(around.node, around.frames, frames, self._on_frame)

    @property
    def shown(self) -> Shown | None:
        return self._drive.shown if self._drive else None

    def advance(self, now: float) -> Command:
        command = Command()
        if self._searcher:
            command = self._search(self._searcher, now)
        elif self._solving is None:
            self._ask_for_plan(now)
        elif result := self._solving.poll(now):
            self._set_off(result.policy_file)
            self.goal.result.solve_seconds, self.began = result.solve_seconds, now
        return command

    def navigator(self, goal: Point, now: float) -> Navigator | None:
        if self._drive is None or self._drive.navigator or self._drive.target != goal:
            self._drive = Drive(self, goal, goal, now)
        self._drive.poll(now)
        return self._drive.navigator

    def end(self, code: ErrorCode, message: str) -> None:
        self._detector.close()
        if searcher := self._searcher:
            result, floor = self.goal.result, searcher.plan.survey.floor
            result.visited = [floor.names[room] for room in searcher.visited]
            result.unreachable = list(floor.unreachable)
            result.room = searcher.room_of(*searcher.sighting[1:]) if searcher.sighting else ""
            self._tell_sighting(searcher, result)
        if code == ErrorCode.NO_DETECTIONS:
            message = self._detector.fault or message
        super().end(code, message)

    def _ask_for_plan(self, now: float) -> None:
        around, request = self.around, self.goal.request
        if around.ready("search", now, self.began) and around.belief:
            start = convert.point_message(*around.belief.pose[:2])
            goal = SolveSearch.Goal(start=start, policy=request.policy, prior=request.prior)
            self._solving = self.ask("search", goal, now)

    def _set_off(self, policy_file: str) -> None:
        around, plan = self.around, load_search(policy_file)
        assert around.space is not None
        if plan.map_fingerprint != around.space.grid.fingerprint:
            raise InputError("solver_server's search was solved for another map")
        rng, patrol = around.rng.spawn(1)[0], self.goal.request.patrol
        self._searcher = SearchController(
            plan, around.space, self, rng, around.options, patrol=patrol
        )

    def _search(self, searcher: SearchController, now: float) -> Command:
        request, command = self.goal.request, searcher.step(now, self.around.belief)
        self.goal.result.search_seconds = seconds = now - self.began
        self.outcome = searcher.outcome
        if self.outcome is None and 0 < request.time_limit <= seconds:
            ending = (
                (ErrorCode.NONE, "the patrol made its rounds")
                if request.patrol
                else (ErrorCode.NOT_FOUND, "nobody was found")
            )
            self.outcome = Outcome(ending[0], f"{ending[1]} in its {request.time_limit:g} s")
        if now - self._shown >= MARKER_SECONDS and self._markers.get_subscription_count():
            self._shown = now
            self._markers.publish(search_markers(searcher, self.around.frame))
        return command

    def _on_frame(self, stamp: float, points: Floats, in_map: bool) -> None:
        if self._searcher:
            self._searcher.add_frame(stamp, points, in_map=in_map)

    def feedback(self, now: float) -> Search.Feedback:
        message = Search.Feedback()
        if self._solving:
            self._solving.copy_progress(message)
        if (searcher := self._searcher) and searcher.visited:
            names = searcher.plan.survey.floor.names
            message.phase, message.searching = message.SEARCHING, names[searcher.visited[-1]]
            message.rooms, message.probabilities = list(names), searcher.person.rooms.tolist()
            message.node = searcher.selector.node
            self._tell_sighting(searcher, message)
        return message

    def _tell_sighting(self, searcher: SearchController, message: Any) -> None:
        if seen := searcher.sighting:
            message.found, message.person = True, convert.sighting_message(seen, self.around.frame)


TASK = SearchTask
