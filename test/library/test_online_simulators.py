"""Online search on simulators, compiled or not. Work limits stand in for its time limit."""

import pickle
from functools import cache

import numpy as np
import pytest
from numba import njit
from scipy.stats import norm
from small_models import actions_after

import pomdp_planners as pp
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
