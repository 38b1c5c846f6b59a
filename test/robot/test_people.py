"""People: tracking them by laser, keeping a gap, waiting, going round and making way."""

import math
from dataclasses import replace

import numpy as np
import pytest
from episodes import drive, episode_of, everywhere
from scenes import EAST, WEST, draw

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.driving.lay_bys import route_to_lay_by
from pomdp_planners.robot.driving.making_way import STALEMATE, MakingWay
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.route_planners import Route
from pomdp_planners.robot.safety.corners import blind_corners
from pomdp_planners.robot.safety.surroundings import Surroundings
from pomdp_planners.robot.safety.view import View
from pomdp_planners.robot.signals import Command
from pomdp_planners.sim import person as household
from pomdp_planners.sim.base import SimulatedBase
from pomdp_planners.sim.bodies import ScriptedPerson
from pomdp_planners.sim.faults import with_box
from pomdp_planners.sim.intercept import InterceptScene
from pomdp_planners.sim.measures import closest_person
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

ROBOT, HALL = RobotSpec(), draw([(0.1, 0.1, 11.9, 3.9)])
DOOR = (6.25, 0.8)  # the only one between the flat's middle and east rooms


@pytest.fixture(scope="module")
def hall():
    return MapSolver(HALL)


@pytest.fixture(scope="module")
def ring():
    """Two rooms with a door between them, and a way round through a third."""
    rooms = [(0.1, 0.1, 4, 3), (4.1, 0.1, 8, 3), (0.1, 3.1, 8, 6)]
    doors = [(3.9, 0.5, 4.2, 1.3), (0.5, 2.9, 1.3, 3.2), (6.7, 2.9, 7.5, 3.2)]
    return MapSolver(draw([*rooms, *doors], size=(9, 7)))


def watch(seconds, *people, world=HALL, command=(0.0, 0.0)):
    """What a robot at (2, 2) makes of its scans."""
    base = SimulatedBase(world, ROBOT, Pose(2, 2), np.random.default_rng(0))
    base.people += people
    around = Surroundings(LiveClearance(Clearance(HALL), ROBOT), ROBOT, 0.2)
    while base.time < seconds:
        if scan := base.scan():
            around.see(View(scan, base.pose, scan.times), localised=True)
        base.step(Command(*command))
    return around, base


def among(maps, start, goal, *people, limit=120, **flags):
    episode = drive(maps, start, goal, **flags)
    episode.base.people += people
    trip = episode.run(limit)
    assert trip.contacts == 0
    assert closest_person(trip, maps.robot.body) >= 0.2
    return trip


@pytest.mark.parametrize(
    "way", [((4, 0.5), (4, 3.7)), ((5.5, 2.5), (0.5, 2.5)), ((3, 2), (9, 2)), ((5, 3.5), (1, 0.5))]
)
def test_a_walker_is_predicted_a_second_ahead_and_leaves_no_obstacle(way):
    around, base = watch(1.8, walker := ScriptedPerson(*way, speed=1.0))
    (person,) = around.tracker.people
    heading = np.subtract(*way[::-1]) / math.dist(*way)
    assert person.has_walked
    assert abs(person.at(base.time + 1) - complex(*(walker.position + heading))) < 0.35
    assert not len(around.obstacles.near(2, 2, 10))


@pytest.mark.parametrize("heading", np.linspace(0, math.pi / 2, 6))
def test_someone_who_has_never_moved_is_known_by_their_legs(heading):
    stander = ScriptedPerson((3.5, 2))
    stander._heading = heading
    (person,) = watch(2, stander)[0].tracker.people
    assert person.stands
    assert abs(person.place - (3.5 + 2j)) < 0.12


def test_a_box_and_a_chair_are_no_people_to_a_robot_that_drives_past():
    world = with_box(HALL, 4, 2.9)
    for x, y in ((3.025, 1.025), (3.425, 1.025), (3.025, 1.425), (3.425, 1.425)):
        world = with_box(world, x, y, 0.05)
    around, _ = watch(4, world=world, command=(0.4, 0))
    assert not [each for each in around.tracker.people if each.stands or each.has_walked]
    assert len(around.obstacles.near(4, 2.9, 0.3)) > 10
    assert len(around.obstacles.near(3.425, 1.425, 0.08))


def test_someone_who_has_left_is_forgotten():
    stander = ScriptedPerson((3.5, 2), until=3)
    assert len(watch(2.5, stander)[0].obstacles.rings) == 1
    around, _ = watch(4, ScriptedPerson((3.5, 2), until=3))
    assert (around.tracker.people, len(around._clearance.points)) == ([], 0)


@pytest.mark.parametrize("physics", [None, True])
def test_three_people_walk_by_and_the_robot_goes_on(hall, physics):
    people = (
        ScriptedPerson((10, 2), (0.6, 2.6), speed=0.8),
        ScriptedPerson((4, 0.5), (4, 3.5), since=3),
        ScriptedPerson((7, 3.5), (7, 0.5), speed=1.2, since=11),
    )
    people[0]._until = 14  # or they would stand against the robot for ever
    assert among(hall, (1.5, 2), (10.5, 2), *people, physics=physics).succeeded((10.5, 2), 0.25)


def test_it_slows_down_to_pass_someone_who_stands(hall):
    trip = among(hall, (1.5, 2), (10.5, 2), ScriptedPerson((6, 2)))
    speeds = np.hypot(*np.diff(trip.trajectory[:, 1:3], axis=0).T) / 0.05
    beside = np.abs(trip.trajectory[1:, 1] - 5.8) < 0.3
    assert trip.succeeded((10.5, 2), 0.25)
    assert speeds[beside].mean() < 0.8 * speeds.max()


def test_it_waits_for_someone_who_stands_in_the_only_door(flat):
    episode = drive(flat, WEST, EAST)
    episode.base.people.append(ScriptedPerson(DOOR, until=35))
    episode.run(30)
    assert episode.task.feedback().waiting_for == "a person is in the way"
    trip = episode.run(90)
    assert (trip.succeeded(EAST, 0.25), trip.contacts) == (True, 0)
    assert closest_person(trip, ROBOT.body) >= 0.2


def test_someone_who_never_leaves_the_only_door_is_named(flat):
    given = everywhere({"navigator.person_patience": 12.0, "navigator.obstacle_patience": 6.0})
    trip = among(flat, (4.6, 1.5), EAST, ScriptedPerson(DOOR), given=given)
    assert trip.outcome.code == ErrorCode.BLOCKED
    assert "a person" in trip.outcome.message
    assert 12 < trip.seconds < 25


@pytest.mark.parametrize(("until", "goes_round"), [(7, False), (math.inf, True)])
def test_it_takes_another_door_only_when_the_wait_grows_long(ring, until, goes_round):
    stander = ScriptedPerson((4.05, 0.9), since=1, until=until)
    trip = among(ring, (1, 1), (6, 1), stander)
    assert trip.succeeded((6, 1), 0.25)
    assert (trip.trajectory[:, 2].max() > 3.1) == goes_round


def test_it_passes_a_blind_corner_slowly_once_it_has_seen_someone_walk():
    maps = MapSolver(draw([(0.1, 0.1, 6, 3.9), (5.9, 1.6, 6.3, 2.4), (6.2, 0.1, 11, 3.9)]))
    speeds = []
    for people in ([], [ScriptedPerson((0.6, 0.6), (0.6, 3.4), until=3)]):
        rows = among(maps, (2.5, 2), (10, 2), *people).trajectory
        steps = np.hypot(*np.diff(rows[:, 1:3], axis=0).T) / 0.05
        speeds.append(steps[np.abs(rows[1:, 1] - 5.8) < 0.1].mean())
    assert speeds[1] < 0.7 * speeds[0]


def test_a_corner_is_the_edge_of_something_that_could_hide_a_person():
    world = with_box(with_box(HALL, 3, 2, 0.6), 1.025, 3.025, 0.05)
    corners = blind_corners(watch(0.2, world=world)[0].view)
    assert corners[corners[:, 1].argsort()] == pytest.approx(
        np.array([(0.7, -0.3), (0.7, 0.3)]), abs=0.06
    )


def test_someone_beside_the_robot_still_holds_it_when_the_belief_jumps(hall):
    episode = drive(hall, (2, 2), (10, 2))
    episode.base.people.append(ScriptedPerson((2.1, 3.7), (2.1, 2.5), speed=1.2))
    episode.base.step = lambda command, step=episode.base.step: step(Command())
    episode.run(1.5)
    guard, jump = episode.task.guard, Pose(1, -0.5, 0.4)
    (person,) = guard.surroundings.tracker.people
    before = guard.belief.pose.inverse().apply([person.place.real, person.place.imag])
    guard.add_belief(moved := replace(guard.belief, pose=jump.compose(guard.belief.pose)))
    (person,) = guard.surroundings.tracker.people
    after = moved.pose.inverse().apply([person.place.real, person.place.imag])
    assert after == pytest.approx(before, abs=0.02)
    assert guard.limit(episode.base.time, Command(0.5, 0)) == Command()
    assert guard.waiting_for == "a person is in the way"


def test_a_post_is_waited_for_once_and_someone_in_its_place_is_a_person_again():
    around, base = watch(11, world=(post := with_box(HALL, 3.5, 2, 0.12)))

    def look(seconds, world):
        base.world, until, counts = world, base.time + seconds, []
        while base.time < until:
            if scan := base.scan():
                around.see(View(scan, base.pose, scan.times), localised=True)
                counts.append(len(around.tracker.people))
            base.step(Command())
        return counts

    around.tracker._tracks.clear()  # as when a passer-by has taken its track
    around.obstacles.clear()
    assert not any(look(4, post)[15:])
    look(1, HALL)
    assert all(look(4, post)[5:])


def test_it_finishes_a_drive_rather_than_make_way_if_nobody_is_before_it():
    around, base = watch(3, ScriptedPerson((0.8, 0.6), (0.8, 2), speed=0.8))
    stays = Route(np.array([(2, 2), (2, 9)], float), [0, 0], True, 14)
    ends = Route(np.array([(2, 2), (4, 2)], float), [0, 0], True, 4)
    for route, makes_way in ((stays, True), (ends, False)):
        making_way = MakingWay(around, ROBOT)
        assert not making_way.watch(base.time, base.pose, route)  # there is room to step round it
        assert making_way.watch(base.time + STALEMATE + 1, base.pose, route) == makes_way


def test_a_lay_by_is_beside_the_way_and_not_past_the_person():
    nooks = [(3, 1.8, 3.8, 2.7), (6.5, 1.8, 7.3, 2.7)]
    clearance = LiveClearance(Clearance(draw([(0.1, 1, 11, 1.9), *nooks])), ROBOT)
    way = np.column_stack([np.linspace(0, 11, 80), np.full(80, 1.45)])
    person = np.array([[6.3, 1.45]])
    x, y = route_to_lay_by(np.array([5.6, 1.45]), person, way, clearance, ROBOT).points[-1]
    assert (3 < x < 3.8, y - 1.45 > 0.15 + 0.25) == (True, True)
    assert route_to_lay_by(np.array([x, y]), person, way, clearance, ROBOT) is None


def test_it_backs_out_of_a_passage_for_someone_who_wants_to_come_through():
    maps = MapSolver(draw([(0.1, 0.1, 3, 3.9), (2.9, 1.6, 6, 2.4), (5.9, 0.1, 9, 3.9)]))

    class Insistent(ScriptedPerson):
        """Comes up to the robot, steps back for a while, and tries again."""

        def step(self, base):
            if self._ahead and self.gaps(base, self.position) < 0.1 and len(self._ahead) <= 2:
                self._ahead.insert(0, np.array([min(self.position[0] + 1.6, 6.2), 2]))
            super().step(base)

    person = Insistent((7.5, 2), (2.5, 2), (0.5, 2), speed=0.6, since=4)
    trip = among(maps, (1.5, 2), (8, 3), person)
    assert trip.succeeded((8, 3), 0.25)
    assert person.position[0] < 3


@pytest.mark.parametrize("solid", [False, True])
def test_a_pursuit_stops_short_of_someone_whom_the_detector_has_lost(hall, solid, monkeypatch):
    detect, place = household.detect, (5.0, 2.0)

    def until_near(grid, detector, pose, person, rng):
        near = math.dist(pose[:2], place) < 1.6
        return detect(grid, detector, pose, None if near else person, rng)

    monkeypatch.setattr(household, "detect", until_near)
    given = {"person.pause": 1e6, "person.statement_period": 0.0, "person.solid": solid}
    scene = InterceptScene(
        maps=hall, start=Pose(2.2, 2), person=place, baseline=True, given=everywhere(given)
    )
    trip = episode_of(scene).run(25)
    assert 0.15 + 0.25 + 0.15 < np.hypot(*(trip.trajectory[:, 1:3] - place).T).min() < 1.6
