"""Online search, against exact solutions. Work limits stand in for its time limit."""

import doctest
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numba import njit
from scipy.stats import norm
from small_models import exact_tiger_value, random_model, search

import pomdp_planners as pp
from pomdp_planners.beliefs.discrete import update
from pomdp_planners.domains.large_rocksample import large_rocksample
from pomdp_planners.domains.rocksample import ROCKS
from pomdp_planners.solvers.online import run as online_run
from pomdp_planners.solvers.online.scenarios import make_outcomes, reseed
from pomdp_planners.solvers.online.tree import make_tree, root_edges

TIGER = pp.open_model("tiger")
ACTIONS = ["listen", "open-left", "open-right"]
LEFT, RIGHT = 0, 1


def one_tiger(side, action, rng):
    """Opening a door ends the episode."""
    if action == 0:
        return side, side if rng.random() < 0.85 else 1 - side, -1.0, False
    return side, 0, -100.0 if action == side + 1 else 10.0, True


def many_tigers(sides, actions, rng):
    side = sides[:, 0]
    heard = np.where(rng.random(len(side)) < 0.85, side, 1 - side) * (actions == 0)
    return (
        sides,
        heard,
        np.where(actions == 0, -1, np.where(actions == side + 1, -100, 10)),
        actions > 0,
    )


STEPS = {"compiled": njit(one_tiger), "one state": one_tiger, "many states": many_tigers}


@cache
def simulated_tiger(form="compiled", **more):
    return pp.GenerativeModel(
        start=lambda count, rng: np.arange(count) % 2,
        step=STEPS[form],
        actions=ACTIONS,
        discount=0.95,
        batched=form == "many states",
        **more,
    )


def one_door_values(belief, steps):
    """The exact value of each action in `one_tiger`, with so many steps left."""
    listening = -1.0
    for joint in (belief * [0.85, 0.15], belief * [0.15, 0.85]) if steps > 1 else ():
        listening += 0.95 * joint.sum() * one_door_values(joint / joint.sum(), steps - 1).max()
    return np.array([listening, belief @ [-100, 10], belief @ [10, -100]])


def actions_after(run, observations):
    taken = []
    for observation in observations:
        taken.append(run.action())
        run.observe(taken[-1], observation)
    return [*taken, run.action()]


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


@pytest.mark.parametrize("form", STEPS)
def test_scenarios_bound_the_exact_values_and_find_the_best_action(form):
    policy = pp.DESPOT(max_work=30_000, scenarios=2000, regularisation=0)
    run = policy.start(simulated_tiger(form, horizon=3))
    belief = np.array([0.5, 0.5])
    for left in (3, 2, 1):
        exact = one_door_values(belief, left)
        assert run.action() == ACTIONS[exact.argmax()]
        edges = root_edges(run._trees[0])
        assert (edges["lower"] - 3 < exact).all()
        assert (exact < edges["upper"] + 3).all()
        run.observe("listen", LEFT)
        belief = belief * [0.85, 0.15] / (belief @ [0.85, 0.15])
    assert (form == "compiled") == (len(run._trees) == 2)


@pytest.mark.parametrize("form", ["compiled", "many states"])
def test_a_macro_and_a_forfeit_count(form):
    thrice = pp.Macro("thrice", "listen", until=(), longest=3)
    model = simulated_tiger(form, horizon=2, forfeit=-7.0, macros=(thrice,))
    run = pp.DESPOT(max_work=5000, scenarios=100).start(model)
    run.action()
    steps = 2 if form == "compiled" else 3  # a batch's macro runs to its end, as in `evaluate`
    assert run.values[3] == pytest.approx(-sum(0.95 ** np.arange(steps)) - 7 * 0.95**steps)


@pytest.mark.parametrize("model", [TIGER, simulated_tiger(), simulated_tiger("many states")])
def test_one_seed_gives_one_result(model):
    policy = pp.DESPOT(max_work=3000, preparation=0.2)
    copy = pickle.loads(pickle.dumps(policy))
    first, second = (pp.evaluate(model, each, episodes=3, horizon=6) for each in (policy, copy))
    assert first == second
    assert policy.statistics.simulations == copy.statistics.simulations > 0


def test_a_seed_fixes_a_scenarios_random_numbers():
    rng = np.random.Generator(np.random.SFC64(0))
    words = make_outcomes(make_tree(0, 1, 0, 4, 1), 1, rng).words

    def numbers(seed):
        reseed(words, float(seed))
        return rng.integers(10, dtype=np.int32), rng.random(), rng.normal()

    assert numbers(1) == numbers(1) != numbers(2)
    drawn = np.array([numbers(seed) for seed in range(4000)])
    assert drawn.mean(axis=0) == pytest.approx([4.5, 0.5, 0], abs=0.1)
    assert drawn.std(axis=0) == pytest.approx([8.25**0.5, 12**-0.5, 1], abs=0.05)


def noisy_tigers(sides, actions, rng):
    after, _, rewards, done = many_tigers(sides, actions, rng)
    return after, rng.normal(2 * sides[:, 0] - 1), rewards, done


@pytest.mark.parametrize("likelihood", [None, lambda sides, seen: norm.pdf(seen - 2 * sides.T + 1)])
def test_real_observations_are_grouped_and_filtered(likelihood):
    model = pp.GenerativeModel(
        start=lambda count, rng: np.arange(count) % 2,
        step=noisy_tigers,
        actions=ACTIONS,
        discount=0.95,
        likelihood=likelihood,
    )
    policy = pp.DESPOT(max_work=20_000, scenarios=500, particles=8000)
    run = policy.start(model)
    assert run.action() == "listen"
    nearly_sure = policy.start(model, np.array([[0.0]] * 989 + [[1.0]] * 11))
    assert nearly_sure.action() == "open-right"
    unsure = policy.start(model, np.array([[0.0]] * 9 + [[1.0]]))
    assert unsure.action() == "listen"
    assert root_edges(unsure._trees[0])["children"][0] == 8  # the cube root of 500
    run.observe("listen", -0.5)
    assert run.belief.moments()[0, 0] == pytest.approx(1 / (1 + np.exp(1)), abs=0.06)
    assert actions_after(run, [-1.0, -2.0]) == ["listen", "listen", "open-right"]
    assert policy.statistics.recoveries == 0


def test_particles_recover_from_an_observation_that_none_explains():
    model = pp.GenerativeModel(
        start=lambda count, rng: np.arange(count) % 3,
        step=lambda states, actions, rng: (states, states, states[:, 0] == actions, actions < 0),
        actions=range(3),
        discount=0.5,
    )
    policy = pp.DESPOT(max_work=2000)
    assert actions_after(policy.start(model), [0, 2, 2, 0.9])[1:] == [0, 2, 2, 1]
    assert policy.statistics.recoveries == 2


def count_growls(summary, action, observation):
    summary[0] += 1 - 2 * observation[0]


def open_after_two(summary, rng):
    return 0 if abs(summary[0]) < 2 else 2 if summary[0] > 0 else 1


def only_listen(summary, action):
    return action == 0


@pytest.mark.parametrize("form", ["compiled", "many states"])
def test_heuristics_value_the_leaves_and_choose_the_actions(form):
    wrap = njit if form == "compiled" else lambda function: function
    heuristics = pp.Heuristics(
        summarise=lambda states: [0],
        update=wrap(count_growls),
        rollout=wrap(open_after_two),
        useful=wrap(only_listen),
    )
    policy = pp.DESPOT(max_work=10**6, scenarios=3000, depth=1)
    run = policy.start(simulated_tiger(form, heuristics=heuristics))
    run.action()
    # Two more growls from one side than from the other end the rollout; else it begins again.
    value = (-1.95 + 0.95**2 * (10 * 0.85**2 - 100 * 0.15**2)) / (1 - 0.95**2 * 2 * 0.85 * 0.15)
    assert run.values == pytest.approx([value, -np.inf, -np.inf], abs=1)


@pytest.mark.parametrize("form", ["compiled", "many states"])
def test_a_graph_serves_as_a_simulators_leaves(form):
    model = simulated_tiger(form)
    graph = pp.MCVI(max_descents=10).solve(simulated_tiger("many states")).policy
    run = pp.DESPOT(max_work=10**6, scenarios=3000, depth=1, leaves=graph).start(model)
    assert run.action() == "listen"
    assert run.values[0] == pytest.approx(one_door_values(np.full(2, 0.5), 9)[0], abs=1.2)
    run.observe("open-left", LEFT)  # not the graph's action
    assert run.action() in ACTIONS


def test_a_compiled_upper_bound_ends_the_search():
    bound = njit(lambda side: 10.0 - 60 * side)  # not a true one, so that its effect shows
    run = pp.DESPOT(max_work=10**6, scenarios=100).start(simulated_tiger(upper_bound=bound), [1, 1])
    assert run.action() == "open-left"
    assert root_edges(run._trees[0])["upper"][0] <= -1 + 0.95 * 10 - 1


def fails_far_out(place, action, rng):
    if place > 150 and action == 0:
        raise ValueError("too far")
    return place + 1, 0, np.nan if place > 150 else float(action), False


@pytest.mark.parametrize(("useful", "cause"), [(None, "too far"), (njit(lambda _, a: a), "finite")])
def test_a_fault_in_compiled_code_is_an_error(useful, cause):
    model = pp.GenerativeModel(
        start=lambda rng: 0,
        step=njit(fails_far_out),
        actions=range(2),
        discount=0.9,
        heuristics=pp.Heuristics(useful=useful),
    )
    with pytest.raises(pp.InputError, match=cause):
        pp.DESPOT(max_work=1000).start(model, [200]).action()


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


@pytest.mark.slow
def test_the_simulated_rocksample_is_the_tabular_one():
    table, model = pp.open_model("rocksample"), large_rocksample(7, ROCKS)
    rng, heuristics = np.random.default_rng(0), model._heuristics
    states, actions = rng.integers(49 * 256, size=20_000), rng.integers(13, size=20_000)
    step = model.simulate(
        np.column_stack([states // 256 // 7, states // 256 % 7, states % 256]) * 1.0, actions, rng
    )
    after = (step.states @ [7 * 256, 256, 1]).astype(int)
    assert np.array_equal(step.rewards, table.reward[states, actions])
    for action in range(13):
        chosen = actions == action
        ends = table.transition[action][states[chosen]].indices
        assert np.array_equal(table.finished[ends], step.done[chosen])
        assert np.array_equal(ends[~step.done[chosen]], after[chosen & ~step.done])
        chances = table.observation[action].toarray()[ends, 1]
        assert np.abs(step.observations[chosen, 0] - chances).mean() == pytest.approx(
            (2 * chances * (1 - chances)).mean(), abs=0.02
        )
    belief, summary = table.start, heuristics.summarise(None).copy()
    assert 20 < heuristics.bounds(summary)[0] < 21.8  # the optimum is about 21.7
    for action, seen in [(4, 0), (2, 0), (5, 1), (2, 0), (5, 0), (12, 0), (9, 1)]:
        belief = update(table, belief, action, seen)
        heuristics.update(summary, action, np.array([seen], float))
    bits = np.arange(table.states)[:, None] >> np.arange(8) & 1
    assert summary == pytest.approx([0, 1, *belief @ bits])


@pytest.mark.slow
def test_it_samples_the_large_rocksample_well(cli):
    status, answer, _ = cli("evaluate rocksample-11 online --option max_work=20000 --episodes 20")
    assert (status, answer["success_rate"]) == (0, 1)
    assert answer["mean"] + answer["ci95"] > 21.7  # Ye et al.'s result


def test_the_command_takes_leaves_and_reports_its_speed(cli):
    cli("solve tiger --out tiger.npz")
    line = "evaluate tiger online --leaves tiger.npz --bound qmdp --option max_work=10 --horizon 5"
    status, answer, progress = cli(line)
    assert (status, answer["episodes"], answer["steps"]) == (0, 100, 500)
    exact = pp.evaluate(TIGER, pp.load_policy("tiger.npz"), horizon=5, episodes=5000).mean
    assert abs(answer["mean"] - exact) < 2 * answer["ci95"]
    assert min(answer["simulations_per_second"], answer["step_time_p99"]) > 0
    assert "Ctrl-C" in progress


def test_ctrl_c_keeps_the_finished_episodes(cli, monkeypatch):
    def start(self, model, belief=None, *, seed=0):
        if self.statistics.steps == 6:
            raise KeyboardInterrupt
        return original(self, model, belief, seed=seed)

    original = pp.DESPOT.start
    monkeypatch.setattr(pp.DESPOT, "start", start)
    status, answer, _ = cli("evaluate tiger online --option max_work=10 --horizon 2")
    assert (status, answer["episodes"], answer["mean"]) == (0, 3, pytest.approx(-1.95))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tiger greedy --step-time 1", "--step-time does not apply"),
        ("tiger online --step-time 0", "not between"),
        ("tiger online --step-time 1 --option max_work=5", "only one"),
        ("tiger online --option leaves=x", "use --leaves"),
        ("tiger online --option scenario=5", "scenarios"),
        ("colinear online", "tabular or generative"),
    ],
)
def test_the_command_refuses(cli, line, cause):
    status, answer, _ = cli(f"evaluate {line}")
    assert status == 2
    assert cause in answer["message"]
