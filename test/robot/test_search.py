from itertools import permutations

import numpy as np
import pytest
from episodes import episode_of, everywhere, solve
from hypothesis import given
from scenes import CLOSET, EAST, WEST, draw
from small_models import seeds

from pomdp_planners import InputError, evaluate
from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.sim.person import FRAME, SimulatedPerson, detect
from pomdp_planners.sim.search import SearchScene
from pomdp_planners.tasks.search.model import SearchOptions, estimate_visits, search_model
from pomdp_planners.tasks.search.person_belief import Confirmer, PersonBelief
from pomdp_planners.tasks.search.plan import POLICIES
from pomdp_planners.tasks.search.room_selector import RoomSelector, shortest_tour
from pomdp_planners.tasks.search.solving import SearchProblem
from pomdp_planners.tasks.search.storage import load_search, save_search
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose

STILL = SearchOptions(dwell=1e6)
START = Pose(*WEST)


@pytest.fixture(scope="module")
def plan(flat):
    return plan_from(flat, WEST)


def plan_from(maps, start, policy="perseus", prior=()):
    return solve(SearchProblem(start, policy, prior), maps, {"search.dwell": STILL.dwell})


def episode(maps, dwell=STILL.dwell, **flags):
    given = everywhere({"search.dwell": dwell})
    return episode_of(SearchScene(maps=maps, given=given, start=START, **flags))


def trial(maps, **flags):
    return episode(maps, **flags).trial()


def name_at(flat, place):
    return flat.plan.room_at(*place).name


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_finds_the_person(flat, policy):
    done = trial(flat, policy=policy, person=EAST)
    assert (done.success, done.trip.contacts) == (True, 0)
    assert np.hypot(*np.subtract(done.result.person[1:], EAST)) < 0.5


def test_a_narrow_camera_finds_someone_behind_the_robot(flat):
    done = trial(flat, detector=("field_of_view=70",), person=(0.5, 2.7))
    assert (done.success, done.trip.contacts) == (True, 0)
    assert done.trip.length > 1


def test_a_prior_that_is_wrong_does_not_leave_a_room_unsearched(flat):
    names = flat.floor_around(WEST).names
    prior = dict.fromkeys(names, 0) | {name_at(flat, WEST): 1}
    assert trial(
        flat, prior=tuple(f"{name}={chance}" for name, chance in prior.items()), person=(9.0, 0.6)
    ).success


@pytest.mark.parametrize("scene", [{"empty": True}, {"person": CLOSET}])
def test_an_empty_house_ends_and_names_the_room_out_of_reach(flat, scene):
    done = trial(flat, **scene)
    assert done.trip.outcome.code == ErrorCode.NOT_FOUND
    assert done.trip.outcome.message.endswith(f"not searched: {name_at(flat, CLOSET)}")
    assert done.trip.trajectory[:, 1].max() > 6


@pytest.mark.parametrize("policy", ["perseus", "circulant", "tour"])
def test_a_map_of_one_room(policy):
    flat = MapSolver(draw([(0, 0, 5, 3)]))
    assert trial(flat, policy=policy, person=(4.7, 2.7)).success
    assert trial(flat, policy=policy, empty=True).trip.outcome.code == ErrorCode.NOT_FOUND


def test_a_patrol_by_a_tour_reports_the_person_and_goes_on(flat):
    patrol = episode(flat, SearchOptions().dwell, patrol=True, person=(2.0, 2.0), policy="tour")
    trip, result = patrol.run(70), patrol.task.result()
    assert trip.seconds == pytest.approx(70, abs=0.1)
    assert not patrol.truth.mistake(trip, result)
    assert len(set(result.visited)) == 3


def test_the_prior_decides_which_way_to_go(flat):
    for place in (WEST, EAST):
        plan = plan_from(flat, (4.6, 1.5), prior=(f"{name_at(flat, place)}=0.9",))
        room = RoomSelector(plan, np.random.default_rng(0)).choose(plan.prior, False)
        assert plan.visibility.floor.names[room] == name_at(flat, place)


def test_the_model_earns_its_expected_time(plan):
    visits = estimate_visits(plan.visibility, plan.visibility.floor.nearest(*WEST), STILL)
    result = evaluate(
        search_model(plan.visibility, visits, plan.prior, STILL), plan.policy, episodes=4000
    )
    value = np.exp(-plan.expected_seconds / visits.time_scale)
    assert result.mean == pytest.approx(value, abs=2 * result.ci95)
    assert visits.seconds[-1].max() - visits.looking.max() > 4 / 0.5  # over 4 m, at 0.5 m/s


def test_a_prior_by_name(flat):
    floor, west = flat.floor_around(WEST), name_at(flat, WEST)
    chances = dict(zip(floor.names, floor.prior(parse_prior([f"{west}=0.6"])), strict=True))
    assert sorted(chances.values()) == pytest.approx([0.2, 0.2, 0.6], abs=0.02)
    assert chances[west] == pytest.approx(0.6)
    for text, cause in [
        ("romm 1=0.5", "did you mean 'room 1'"),
        ("room 1", "of the form"),
        ("room 1=-1", "a number from 0"),
        ("room 1=nan", "a number from 0"),
    ]:
        with pytest.raises(InputError, match=cause):
            floor.prior(parse_prior([text]))


@given(seeds)
def test_the_tour_is_the_shortest(seed):
    points = np.random.default_rng(seed).random((seed % 7 + 1, 2))
    seconds = np.linalg.norm(points - points[:, None], axis=2)
    lengths = [
        seconds[list(tour), np.roll(tour, -1)].sum()
        for tour in (shortest_tour(seconds), *permutations(range(len(points))))
    ]
    assert lengths[0] == pytest.approx(min(lengths))


def test_the_detector_misses_errs_and_cannot_see_through_walls(flat):
    rng, spec, pose = np.random.default_rng(0), DetectorSpec(), Pose(2.5, 0.5, np.pi / 2)
    seen, hidden = (
        np.concatenate([detect(flat.grid, spec, pose, np.array(person), rng) for _ in range(4000)])
        for person in ((2.5, 2.5), (4.0, 0.5))
    )
    assert len(hidden) == pytest.approx(4000 * FRAME * 0.05, abs=20)
    assert len(seen) - len(hidden) == pytest.approx(4000 * (1 - np.exp(-0.6)), rel=0.06)
    assert np.median(seen, axis=0) == pytest.approx([2, 0], abs=0.02)


def test_the_person_walks_through_doors_and_keeps_to_the_prior(flat):
    floor, prior = flat.floor_around(WEST), np.array([0.7, 0.0, 0.3])
    person, places = SimulatedPerson(floor, prior, 100, np.random.default_rng(0)), []
    for _ in range(60_000):
        person.step(1.0)
        places.append(person.position)
    assert np.hypot(*np.diff(places, axis=0).T).max() <= 0.7 + 1e-9
    assert flat.space.clearance.of(places).min() > 0.1
    rooms = [floor.room[floor.nearest(*place)] for place in places[::20]]
    assert np.bincount(rooms) / len(rooms) == pytest.approx(prior, abs=0.07)


def test_seeing_nobody_is_bayes_rule(plan):
    belief, in_view = PersonBelief(plan), plan.visibility.floor.room == 0
    for _ in range(5):
        belief.update(0.2, in_view * DetectorSpec().chance(0.2), np.zeros((0, 2)))
    left = plan.prior * [np.exp(-3), 1, 1]
    assert belief.missed == pytest.approx(left.sum(), rel=1e-4)
    assert belief.rooms == pytest.approx(left / left.sum(), rel=1e-4)


def test_only_detections_that_agree_make_a_find(plan):
    def finds(frames):
        confirmer = Confirmer(plan)
        return [confirmer.add(stamp, np.array([point])) is not None for stamp, point in frames]

    assert finds((0.4 * i, (0.3 * i, 0.0)) for i in range(4)) == [False] * 3 + [True]
    assert not any(finds((0.4 * i, (3.0 * i, 0.0)) for i in range(9)))
    assert not any(finds((2.0 * i, (0.0, 0.0)) for i in range(9)))


@pytest.mark.parametrize("policy", ["perseus", "circulant", "tour"])
def test_a_plan_is_stored_checked_and_drawn(flat, cli, tmp_path, policy):
    save_search(plan := plan_from(flat, WEST, policy), tmp_path / "s.npz")
    loaded = load_search(tmp_path / "s.npz")
    selectors = [RoomSelector(each, np.random.default_rng(0)) for each in (plan, loaded)]
    for chances in np.eye(3):
        assert len({selector.choose(chances, False) for selector in selectors}) == 1
    assert (loaded.visibility.sight != plan.visibility.sight).nnz == 0
    assert cli("check s.npz")[1]["rooms"] == 3
    assert cli("plot s.npz")[0] == (2 if policy == "tour" else 0)


def test_simulate_is_repeatable(cli):
    first, second = (cli("simulate --task search --map map.yaml --episodes 1")[1] for _ in range(2))
    assert (first["success_rate"], first["contacts"]) == (1, 0)
    assert first["mean_time"] == second["mean_time"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--task search --prior attic=1", "names no room 'attic'"),
        ("--task search --policy circulent", "did you mean 'circulant'"),
        ("--task search --person 3.15 0.5", "not in the map's free space"),
        ("--task search --detector rang=2", "did you mean 'range'"),
        ("--task search --goal 1 1", "--goal does not apply"),
        ("--prior attic=1", "--prior does not apply"),
    ],
)
def test_bad_input_gives_status_2(cli, flags, cause):
    status, _, error = cli(f"demo --map map.yaml {flags}")
    assert status == 2
    assert cause in error
