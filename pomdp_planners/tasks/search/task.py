"""This module defines a search's goal, feedback and result, and the task that carries it out."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.people.detections import FrameQueue, Sighting
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.robot.solving import Solved
from pomdp_planners.tasks.base import Task, check_time_limit
from pomdp_planners.tasks.search.by_rooms import PatrolByRooms, SearchByRooms
from pomdp_planners.tasks.search.by_views import SearchByViews
from pomdp_planners.tasks.search.controller import SearchController
from pomdp_planners.tasks.search.plan import BY_VIEWS, policy_name
from pomdp_planners.tasks.search.solving import SearchProblem

SOLVING, SEARCHING = range(2)


@dataclass(frozen=True)
class SearchGoal:
    """The goal names a policy, and gives rooms their prior in texts such as `kitchen=0.4`."""

    policy: str = ""
    prior: tuple[str, ...] = ()
    patrol: bool = False
    time_limit: float = 0.0

    def __post_init__(self) -> None:
        check_time_limit(self.time_limit)
        policy_name(self.policy)
        parse_prior(self.prior)


@dataclass(frozen=True)
class SearchFeedback:
    """The feedback counts subtasks while solving, and gives the belief while searching."""

    phase: int = SOLVING
    subtasks_done: int = 0
    subtasks_total: int = 0
    searching: str = ""
    rooms: tuple[str, ...] = ()
    probabilities: tuple[float, ...] = ()
    node: int = 0
    found: bool = False
    person: Sighting | None = None


@dataclass(frozen=True)
class SearchResult:
    """The result says where the person was last seen, and which rooms were visited."""

    solve_seconds: float
    search_seconds: float = 0.0
    found: bool = False
    person: Sighting | None = None
    room: str = ""
    visited: tuple[str, ...] = ()
    unreachable: tuple[str, ...] = ()


class SearchTask(Task[SearchGoal, SearchController]):
    """This task searches by a solved plan. Add each frame of the detector to `frames`."""

    Goal, Feedback, Result = SearchGoal, SearchFeedback, SearchResult

    def __init__(self, goal: SearchGoal, context: Context, now: float) -> None:
        super().__init__(goal, context, now)
        self.frames = FrameQueue()

    def problem(self, belief: PoseBelief) -> SearchProblem:
        goal = self.goal
        policy = policy_name(goal.policy, "circulant" if goal.patrol else "online")
        return SearchProblem(belief.pose[:2], policy, goal.prior, goal.patrol)

    def start(self, solved: Solved) -> SearchController:
        plan, patrol = solved.policy, self.goal.patrol
        by_rooms = PatrolByRooms if patrol else SearchByRooms
        kind = SearchByViews if plan.name in BY_VIEWS else by_rooms
        return kind(self.context, plan, self.frames, patrol=patrol)

    def overdue(self) -> Outcome | None:
        if not 0 < (limit := self.goal.time_limit) <= self.seconds:
            return None
        if self.goal.patrol:
            return Outcome(ErrorCode.NONE, f"the patrol made its rounds in its {limit:g} s")
        return Outcome(ErrorCode.NOT_FOUND, f"nobody was found in its {limit:g} s")

    def _lose_goal(self, error: PlannerError) -> None:
        assert self.controller is not None
        self.controller.skip_view()

    def feedback(self) -> SearchFeedback:
        solving = SearchFeedback(SOLVING, self.progress.done, self.progress.total or 0)
        if not ((controller := self.controller) and controller.visited):
            return solving
        floor = controller.plan.visibility.floor
        return replace(
            solving,
            phase=SEARCHING,
            searching=floor.piece_names[controller.visited[-1]],
            rooms=floor.names,
            probabilities=tuple(controller.person.rooms.tolist()),
            node=controller.node,
            found=controller.sighting is not None,
            person=controller.sighting,
        )

    def result(self) -> SearchResult:
        if (controller := self.controller) is None:
            return SearchResult(self.solve_seconds)
        floor, seen = controller.plan.visibility.floor, controller.sighting
        return SearchResult(
            self.solve_seconds,
            self.seconds,
            found=seen is not None,
            person=seen,
            room=controller.room_of(seen) if seen else "",
            visited=controller.visited_rooms,
            unreachable=floor.unreachable,
        )
