"""The patrol: its model, its controllers, and the time for which the person goes unseen."""

import numpy as np
import pytest
from episodes import episode_of, everywhere, solve
from scenes import EAST, WEST

from pomdp_planners.sim.search import SearchScene
from pomdp_planners.sim.trip import Trip
from pomdp_planners.tasks.search.model import DISCOUNT, SearchOptions, Visits, estimate_visits
from pomdp_planners.tasks.search.patrol_model import GLANCE, HORIZON, WATCH, patrol_model, ring_of
from pomdp_planners.tasks.search.room_selector import RoomSelector
from pomdp_planners.tasks.search.solving import SearchProblem
from pomdp_planners.tasks.search.storage import load_search, save_search
from pomdp_planners.world.geometry import Pose


def test_the_models_value_is_that_of_the_story_it_tells():
    seconds = np.array([[4.0, 14, 24], [14, 4, 14], [24, 14, 4], [6, 12, 22]])
    visits, prior, options = (
        Visits(seconds, np.full(3, 4.0), None),
        np.array([0.5, 0.2, 0.3]),
        SearchOptions(),
    )
    rng, totals = np.random.default_rng(0), []
    for _ in range(400):  # a tour that stays while it sees the person
        place, piece, person, seen, worth, total = 3, 0, rng.choice(3, p=prior), False, 1.0, 0.0
        while worth > 1e-3:
            taken = WATCH if seen else seconds[place, piece] - 2.0 * (person == piece)
            if rng.random() > np.exp(-taken / options.dwell):
                person = rng.choice(3, p=prior)
            worth *= np.exp(-taken / HORIZON)
            watched, seen = seen, person == piece and (seen or rng.random() < options.coverage)
            total, worth = total + worth * seen * (WATCH if watched else GLANCE), worth * DISCOUNT
            place, piece = piece, (piece + (not seen)) % 3
        totals.append(total)
    value = ring_of([0, 1, 2], seconds[-1]).start_value(patrol_model(visits, prior, options))
    assert value == pytest.approx(np.mean(totals), abs=3 * np.std(totals) / 20)


def test_the_solved_ring_is_worth_at_least_the_tour_that_stays(flat):
    plan = solve(SearchProblem(WEST, patrol=True), flat)
    visits = estimate_visits(plan.visibility, plan.visibility.floor.nearest(*WEST), plan.options)
    model = patrol_model(visits, plan.prior, plan.options)
    assert (plan.name, plan.policy.circulant) == ("circulant", True)
    tour = ring_of([0, 1, 2], visits.seconds[-1])
    assert plan.policy.start_value(model) >= tour.start_value(model) - 1e-6


@pytest.mark.parametrize("policy", ["circulant", "controller", "perseus"])
def test_a_stored_patrol_stays_with_the_person_and_moves_on_without_them(flat, tmp_path, policy):
    save_search(solve(SearchProblem(WEST, policy, patrol=True), flat), tmp_path / "p.npz")
    selector = RoomSelector(load_search(tmp_path / "p.npz"), np.random.default_rng(0))
    first = selector.choose(np.full(3, 1 / 3), False)
    assert selector.choose(np.eye(3)[first], True) == first
    assert selector.choose((1 - np.eye(3)[first]) / 2, False) != first


def test_the_person_is_unseen_for_less_time_than_under_the_tour(flat):
    def unseen(policy):
        given, start = everywhere({"search.dwell": 60.0}), Pose(*WEST)
        scene = SearchScene(
            maps=flat,
            given=given,
            start=start,
            person=EAST,
            policy=policy,
            patrol=True,
            duration=150,
        )
        done = episode_of(scene, 1).trial()
        assert (done.success, done.trip.contacts) == (True, 0)
        assert done.result.search_seconds == pytest.approx(150, abs=0.1)
        return scene.unseen(done.trip)[0]

    assert unseen(None) < 0.8 * unseen("tour")


def test_the_time_unseen_is_measured_by_the_truth(flat):
    times = np.arange(10.0)
    robot = np.column_stack([times, np.tile([*WEST, 0], (10, 1))])
    walk = np.column_stack([times, np.where(times[:, None] < 4, (2.5, 1.5), EAST)])
    unseen, age = SearchScene(maps=flat).unseen(Trip(None, robot, 0, walk))
    assert (unseen, age) == pytest.approx((0.6, sum(range(7)) / 10))


def test_simulate_patrols_for_a_duration(cli):
    flags = "simulate --map map.yaml --task search --episodes 1 --duration 20"
    assert cli(flags)[0] == 2
    answer = cli(f"{flags} --patrol")[1]
    assert answer["success_rate"] == 1
    assert 0 <= answer["unseen"] <= 1
    assert answer["mean_time"] == pytest.approx(20, abs=1)
