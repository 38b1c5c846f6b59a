"""Online search on tables, against exact solutions. Work limits stand in for its time limit."""

import doctest
from dataclasses import replace

import numpy as np
import pytest
from small_models import actions_after, exact_tiger_value, random_model, search

import pomdp_planners as pp
from pomdp_planners.beliefs.discrete import update
from pomdp_planners.solvers.online import run as online_run
from pomdp_planners.solvers.online.tree import root_edges

TIGER = pp.open_model("tiger")


def test_the_example_runs():
    example = doctest.DocTestParser().get_doctest(pp.DESPOT.__doc__, {}, "DESPOT", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 4)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_it_acts_optimally_within_true_bounds_at_every_step(seed, threads):
    rng, steps = np.random.default_rng(seed), 4
    model = random_model(rng, states=5, observations=3)
    policy = pp.DESPOT(max_work=10**7, preparation=0, threads=threads)
    run, belief = policy.start(pp.with_horizon(model, steps)), model.start
    for left in range(steps, 0, -1):
        action = model.action_names.index(run.action())
        exact = model.reward.T @ belief
        for each in range(model.actions):
            chances = belief @ model.transition[each] @ model.observation[each]
            for seen in np.flatnonzero(chances) if left > 1 else ():
                later = search(model, update(model, belief, each, seen), left - 1)
                exact[each] += model.discount * chances[seen] * later
        assert exact[action] == pytest.approx(exact.max(), abs=1e-4)
        for tree in run._trees:
            edges = root_edges(tree)
            assert (edges["lower"] - 1e-6 <= exact).all()
            assert (exact <= edges["upper"] + 1e-6).all()
        seen = (belief @ model.transition[action] @ model.observation[action]).argmax()
        run.observe(run.action(), model.observation_names[seen])
        belief = update(model, belief, action, seen)


@pytest.mark.parametrize("preparation", [0, 1])
def test_it_follows_tigers_optimal_policy(preparation):
    run = pp.DESPOT(max_work=20_000, preparation=preparation).start(TIGER)
    heard = ["hear-left", "hear-right", "hear-right", "hear-right", "hear-left"]
    assert actions_after(run, heard) == [*["listen"] * 4, "open-left", "listen"]
    assert run.values.max() <= exact_tiger_value() + 1e-6


def test_offline_policies_serve_as_leaves():
    vectors = pp.Perseus().solve(TIGER).policy
    graph = pp.PolicyGraph([0, 0, 0, 2, 1], [[1, 2], [3, 0], [0, 4], [0, 0], [0, 0]])
    bound = pp.QMDP().solve(TIGER).policy
    for leaves in (vectors, graph):
        run = pp.DESPOT(max_work=1, leaves=leaves, bound=bound).start(TIGER)
        assert run.action() == "listen"
        assert run.values[0] == pytest.approx(exact_tiger_value(), abs=0.01)
        assert root_edges(run._trees[0])["upper"][0] > 150  # QMDP's, where the informed one is 87
    always_listen = pp.Controller([[1.0, 0, 0]], np.ones((1, 2, 1)))
    run = pp.DESPOT(max_work=1, leaves=always_listen).start(TIGER)
    assert (run.action(), run.values[0]) == ("listen", pytest.approx(-20, abs=1e-3))


def test_a_kept_tree_carries_its_work_over():
    policy = pp.DESPOT(max_work=3000, preparation=0, threads=1)
    run = policy.start(TIGER)
    actions_after(run, ["hear-left", "hear-right"] * 2)
    fresh = replace(policy).start(TIGER, run.belief)
    fresh.action()
    assert policy.statistics.reused_trees == 4
    assert run.values[0] > fresh.values[0] + 0.1


def test_a_full_tree_still_gives_the_right_actions():
    run = pp.DESPOT(max_work=10**9, preparation=0, memory=1).start(TIGER)
    assert run.action() == "listen"
    assert -10 < run.values[0] < exact_tiger_value()
    for _ in range(4):
        run.observe("listen", "hear-left")
        run.action()
    assert run.action() == "open-right"


def test_a_forbidden_action_is_not_tried():
    model = pp.TabularModel(
        transition=[np.eye(2)] * 2,
        observation=[np.ones((2, 1))] * 2,
        reward=[[-1, 100], [-1, -np.inf]],
        discount=0.5,
    )
    policy = pp.DESPOT(max_work=100)
    assert policy.start(model, [1 - 1e-12, 1e-12]).action() == 0
    assert policy.start(model, [1, 0]).action() == 1


def test_with_no_discount_it_does_not_wait_for_ever():
    forward = np.eye(4)[[1, 2, 3, 3]]
    model = pp.TabularModel(
        transition=[np.eye(4), forward],
        observation=[np.ones((4, 1))] * 2,
        reward=[[0, 0], [0, 0], [0, 1], [0, 0]],
        discount=1,
        start=[1, 0, 0, 0],
    )
    leaves = pp.AlphaVectorPolicy([[1.0, 1, 1, 0]], [1])  # by which waiting is as good
    assert pp.evaluate(model, pp.DESPOT(max_work=100, leaves=leaves), episodes=2).mean == 1


def test_a_table_recovers_from_an_observation_that_its_belief_rules_out():
    model = pp.TabularModel(
        transition=[np.eye(2)] * 2, observation=[np.eye(2, 3)] * 2, reward=np.eye(2), discount=0.5
    )
    policy = pp.DESPOT(max_work=100)
    run = policy.start(model, [1, 0])
    assert actions_after(run, [1]) == [0, 1]
    assert policy.statistics.recoveries == 1
    with pytest.raises(pp.ImpossibleObservationError):  # no state gives it
        run.observe(1, 2)


def test_a_deadline_that_has_passed_leaves_the_default_action(monkeypatch, caplog):
    policy = pp.DESPOT(leaves=pp.Blind().solve(TIGER).policy)
    run = policy.start(TIGER)
    monkeypatch.setattr(online_run, "now", lambda: 0.0)
    assert (run.action(), policy.statistics.unsearched) == ("listen", 1)
    assert "needs more time" in caplog.text


def test_the_statistics_give_a_percentile():
    statistics = pp.DESPOT().statistics
    for milliseconds in range(1, 201):
        statistics._add_step(milliseconds / 1000)
    assert statistics.step_time(0.99) == pytest.approx(0.198, rel=0.003)


@pytest.mark.parametrize(
    ("policy", "model", "cause"),
    [
        (pp.DESPOT(), "colinear", "tabular or generative"),
        (pp.DESPOT(leaves="file.npz"), "tiger", "not a str"),
        (pp.DESPOT(leaves=pp.AlphaVectorPolicy([[1.0]], [0])), "tiger", "does not fit"),
        (pp.DESPOT(bound=pp.AlphaVectorPolicy([[1.0]], [0])), "rescue-empty", "upper_bound"),
    ],
)
def test_what_does_not_fit_is_refused(policy, model, cause):
    with pytest.raises(pp.InputError, match=cause):
        policy.start(pp.open_model(model))
