import numpy as np
import pytest
from stored_policies import FOLDER, NAMES, first_room, load, model_of, route_from_the_hall

from pomdp_planners import evaluate
from pomdp_planners.formats.archive import read_archive
from pomdp_planners.formats.policy_kinds import KINDS
from pomdp_planners.robot.driving import storage as navigation
from pomdp_planners.tasks.search import storage as search


def test_every_kind_has_a_stored_policy():
    stored = {read_archive(FOLDER / f"{name}.npz")[0]["kind"] for name in NAMES}
    assert stored == {*KINDS, navigation.KIND, search.KIND}


@pytest.mark.parametrize("name", ["alpha_vectors", "graph", "controller"])
def test_tigers_policies_listen_twice_and_open_the_other_door(name):
    policy, model = load(name), model_of(name)
    assert policy.start_value(model) == pytest.approx(19.371, abs=1e-3)
    run = policy.start(model)
    for _ in range(2):
        assert run.action() == "listen"
        run.observe("listen", "hear-right")
    assert run.action() == "open-left"


@pytest.mark.parametrize(
    ("name", "size", "action", "value", "within"),
    [
        ("continuous_actions", 10, (0.942089, 1.431779), 0.480167, 1e-5),
        ("mixtures", 33, "left", 2.66785, 1e-3),
        ("particle_graph", 121, "left", -1.02, 0.3),  # by simulation
        ("feedback", 36, (-0.204746, -0.206085), -2.051336, 1e-5),
    ],
)
def test_a_policy_has_its_first_action_and_its_value(name, size, action, value, within):
    policy, model = load(name), model_of(name)
    assert len(policy) == size
    assert policy.start(model).action() == pytest.approx(action, abs=1e-5)
    assert policy.start_value(model) == pytest.approx(value, abs=within)


def test_the_regions_policy_crosses_its_floor():
    policy = load("regions")
    assert (len(policy.solved), len(policy)) == (25, 251)
    assert evaluate(model_of("regions"), policy, episodes=10).success_rate >= 0.6


def test_the_navigation_policy_leads_through_the_door_to_its_goal():
    route = route_from_the_hall(load("navigation"))
    assert route.points[-1].tolist() == [7.0, 7.2]
    assert np.hypot(*(route.points - (7.2, 5.25)).T).min() < 0.1
    assert route.seconds_to_goal == pytest.approx(8.34, abs=0.05)


def test_the_search_goes_to_the_likely_room():
    plan = load("search")
    assert plan.prior == pytest.approx([0.339181, 0.660819], abs=1e-6)
    assert [first_room(plan, chances) for chances in ([0.95, 0.05], [0.05, 0.95])] == [0, 1]
