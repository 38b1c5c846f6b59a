"""Generative models, particle beliefs and the simulation of graphs, against exact answers."""

import numpy as np
import pytest
from scipy import stats

import pomdp_planners as pp
from benchmarks.grids import gridded_corridor
from pomdp_planners.beliefs.discrete import update as exact_update
from pomdp_planners.beliefs.particles import ParticleFilter, first_particles, update
from pomdp_planners.domains.corridor import corridor
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.models.sampled import as_generative
from pomdp_planners.policies.particle.edges import Edges, follow, roll_out


def walker(**changes):
    """It steps right by 1, sees whether it is past 3, and earns 1 a step."""

    def step(states, actions, rng):
        return states + 1, states[:, 0] + 1 > 3, np.ones(len(states)), np.zeros(len(states), bool)

    parts = {"start": lambda n, rng: np.zeros((n, 1)), "step": step, "actions": ["go"]}
    return pp.GenerativeModel(**(parts | {"discount": 0.5} | changes))


def test_the_filter_agrees_with_bayes_rule_on_a_grid():
    model, table, rng = corridor(), gridded_corridor(), np.random.default_rng(0)
    particles, exact = first_particles(model, 4000, rng), table.start
    for action, seen in [(1, 1), (1, 0), (0, 1), (0, 1), (0, 0)]:
        particles = update(model, particles, action, np.array([seen], float), 20_000, rng)
        exact = exact_update(table, exact, action, seen)
    shares = np.histogram(particles.states[:, 0], 20, (-10, 10), weights=particles.weights)[0]
    assert np.abs(shares - exact[:-1].reshape(20, -1).sum(axis=1)).sum() < 0.06


def test_a_likelihood_gives_the_kalman_filters_posterior():
    model = walker(
        start=lambda n, rng: rng.normal(size=(n, 1)),
        likelihood=lambda states, seen: stats.norm.pdf(seen, states.T, 0.5),
    )
    rng = np.random.default_rng(0)
    after = update(model, first_particles(model, 2000, rng), 0, np.array([2.0]), 20_000, rng)
    assert after.moments().ravel() == pytest.approx([1.8, 0.2**0.5], abs=0.02)


def test_an_emptied_set_is_refilled_by_states_that_explain_the_observation():
    def step(states, actions, rng):
        return states, np.floor(states), np.zeros(len(states)), np.zeros(len(states), bool)

    model = walker(start=lambda n, rng: rng.uniform(0, 10, (n, 1)), step=step)
    rng = np.random.default_rng(0)
    tracker = ParticleFilter(model, first_particles(model, 100, rng), 100, rng)
    for seen, low, refills in [(2, 2, 0), (7, 7, 1), (50, 9, 2)]:
        tracker.add(0, np.array([float(seen)]))
        assert np.all(np.floor(tracker.belief.states) == low)
        assert tracker.refills == refills


def test_a_macro_repeats_until_its_entry_is_set_and_counts_its_time():
    model = walker(macros=[pp.Macro("far", "go", [0]), pp.Macro("twice", "go", [0], longest=2)])
    step = model.simulate(np.zeros((3, 1)), np.arange(3), np.random.default_rng(0))
    assert step.states[:, 0].tolist() == step.durations.tolist() == [1, 4, 2]
    assert step.rewards.tolist() == [1, 1.875, 1.5]


def test_a_graphs_runs_have_its_exact_value():
    model, edges = tiger(), np.array([[1, 2], [4, 0], [0, 3], [0, 0], [0, 0]])
    actions = np.array([0, 0, 0, 1, 2])
    seen = np.array([[0.0], [1.0]])
    arrays = Edges(actions, 2 * np.arange(6), 0 * actions, seen, edges.ravel().astype(np.int32))
    nodes = np.arange(5).repeat(8000)
    runs = roll_out(
        as_generative(model), arrays, np.zeros((40_000, 1)), nodes, np.random.default_rng(0)
    )
    exact = pp.PolicyGraph(actions, edges).values(model)[:, 0]
    assert runs.reshape(5, -1).mean(axis=1) == pytest.approx(exact, abs=1.2)
    assert follow(arrays, 1, np.array([0.2])) == (4, False)


def returning(**parts):
    def step(states, actions, rng):
        n = len(states)
        usual = {"states": states, "seen": np.zeros(n), "rewards": np.zeros(n), "done": np.zeros(n)}
        return tuple((usual | {name: make(n) for name, make in parts.items()}).values())

    return {"step": step}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (returning(states=lambda n: np.zeros((n, 2))), "step's states have the shape"),
        (returning(rewards=lambda n: np.full(n, np.nan)), "rewards must be finite"),
        (returning(seen=lambda n: ["loud"] * n), "observations must be a regular array"),
        (returning(done=lambda n: False), "done has the shape"),
        (returning(durations=np.zeros), "durations must be above 0"),
        ({"step": lambda s, a, rng: s}, "step must return"),
        ({"step": lambda s, a, rng: (s.__iadd__(1), s, s[:, 0], s[:, 0])}, "must not change"),
        ({"start": lambda n, rng: np.zeros((1, 1))}, "start's states"),
        ({"likelihood": lambda states, seen: np.ones(3)}, "likelihood has the shape"),
        ({"upper_bound": lambda states: np.nan * states[:, 0]}, "upper_bound must be finite"),
        ({"macros": [pp.Macro("far", "og", [0])]}, "unknown action 'og'"),
        ({"macros": [pp.Macro("far", "go", [3])]}, "macro 'far'"),
        ({"discount": 1}, "needs a horizon"),
        ({"actions": []}, "needs an action"),
    ],
)
def test_a_faulty_model_is_refused_by_name(changes, cause):
    with pytest.raises(pp.InputError, match=cause):
        walker(**changes)
