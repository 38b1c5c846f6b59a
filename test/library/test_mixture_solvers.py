"""`vb`, `gm` and the greedy policy, against integrals and a gridded filter."""

from functools import partial

import numpy as np
import pytest
from PIL import Image
from scipy.stats import norm

import pomdp_planners as pp
from benchmarks.grids import Grid
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.solvers.mixtures.functions import CondensedFunctions, SharedFunctions
from pomdp_planners.solvers.mixtures.likelihoods import MixtureLikelihood, corrected_product

LINE = np.linspace(-12, 12, 1201)
STEP = LINE[1] - LINE[0]


def doors(**changes):
    """Tiger on a line: each door pays on its own side, and costs on the other."""
    sides = [pp.Mixture(pay, [[-2], [2]], [[1.0]]) for pay in ([4, -12], [-12, 4])]
    fields = {
        "shifts": [[0.0], [0.5], [-0.5]],
        "noise": [[0.1]],
        "dynamics": [[0.95]],
        "sensor": pp.Softmax([[-0.5], [0.5]], [0, 0], ["left", "right"]),
        "reward": [pp.Mixture([0.01], [[0]], [[4.0]]), *sides],
        "start": pp.Mixture([0.5, 0.5], [[-2], [2]], [[0.3]]),
        "discount": 0.9,
    }
    return pp.MixtureModel(**fields | changes)


def moves(model, action):
    after = model.dynamics[0, 0] * LINE[:, None] + model.shifts[action, 0]
    return STEP * norm.pdf(LINE, after, model.noise[action, 0, 0] ** 0.5)


def exact_value(model, belief, steps):
    """Of a belief on `LINE` that need not be normalised, by the whole tree of integrals."""
    sensor, worth = model.sensor.probabilities(LINE[:, None]), []
    for action, reward in enumerate(model.reward):
        worth.append(belief @ reward.density(LINE[:, None]))
        for chances in sensor.T if steps > 1 else ():
            later = exact_value(model, belief @ moves(model, action) * chances, steps - 1)
            worth[-1] += model.discount * later
    return max(worth)


@pytest.mark.parametrize("kind", ["shared", "shared, by gm", "condensed"])
def test_a_backup_matches_its_integral(kind):
    model, states = doors(), np.linspace(-7, 7, 600)[:, None]
    likelihood = partial(corrected_product, model.sensor)
    if kind.endswith("gm"):
        likelihood = MixtureLikelihood(model.sensor, states, 40)
    if kind == "condensed":
        functions = CondensedFunctions(model, likelihood, 30)
    else:
        functions = SharedFunctions(model, states, 40)
        functions.prepare(likelihood, lambda: False)
    shares = np.linspace(0.02, 0.98, 13)
    beliefs = [pp.Mixture([p, 1 - p], [[-2], [2]], [[0.3]]) for p in shares]
    functions.use_beliefs(
        Stack(*map(np.concatenate, zip(*(b._stack for b in beliefs), strict=True)))
    )
    values = functions.back_up(lambda: False)
    exact = [exact_value(model, STEP * belief.density(LINE[:, None]), 2) for belief in beliefs]
    assert values == pytest.approx(exact, abs=0.03)
    assert [functions.policy(0).value(belief) for belief in beliefs] == pytest.approx(
        exact, abs=0.03
    )


def test_the_filter_follows_a_gridded_one_between_walls():
    model = doors(low=[-3], high=[3], dynamics=[[1.0]], start=pp.Mixture([1], [[2]], [[0.1]]))
    run, exact = pp.greedy_policy(model).start(model), model.start.density(LINE[:, None])
    for action, seen in [(1, 1), (1, 1), (1, 0), (2, 0), (0, 1), (2, 0), (1, 1)]:
        run.observe(action, model.observation_names[seen])
        moved, exact = exact @ moves(model, action), np.zeros(len(LINE))
        np.add.at(
            exact, np.rint((model.reflected(LINE[:, None])[:, 0] + 12) / STEP).astype(int), moved
        )
        exact *= model.sensor.probabilities(LINE[:, None])[:, seen]
    exact /= exact.sum()
    assert run.belief.mean[0] == pytest.approx(exact @ LINE, abs=0.04)
    assert run.belief.covariance[0, 0] == pytest.approx(
        exact @ LINE**2 - (exact @ LINE) ** 2, rel=0.1
    )


@pytest.mark.parametrize("solver", [pp.VBPOMDP, pp.GMPOMDP])
def test_a_policy_beats_greedy_and_earns_what_it_estimates(solver):
    lure_and_prize = pp.Mixture([0.5, 10], [[0], [3]], [[[1.0]], [[0.3]]])
    model = doors(
        reward=[lure_and_prize, *[0.001 * lure_and_prize] * 2],
        start=pp.Mixture([1], [[-1]], [[0.5]]),
        sensor=pp.Softmax([[0], [2]], [0, -6]),
    )
    solution = solver(beliefs=300, components=50).solve(model)
    ours, greedy = (
        pp.evaluate(model, policy, episodes=600, horizon=50)
        for policy in (solution.policy, pp.greedy_policy(model))
    )
    assert ours.mean - greedy.mean > ours.ci95 + greedy.ci95
    assert 0.75 * ours.mean < solution.value < ours.mean + ours.ci95


@pytest.fixture(scope="module")
def colinear():
    """The model, a grid of it, and a policy's mean reward when the grid's exact filter tracks."""
    model = pp.open_model("colinear")
    grid = Grid(model, 30)
    places = np.stack(np.meshgrid(*grid._centres(), indexing="ij"), axis=-1).reshape(-1, 1, 2)
    points = Stack(np.ones((len(places), 1)), places, np.zeros((len(places), 1, 2, 2)))

    def reward(policy, episodes=1000):
        vectors = policy.vectors if hasattr(policy, "vectors") else policy._values(points).T
        return grid.totals(vectors - vectors.mean(), policy.actions, episodes, 100, 0).mean()

    return model, grid.tabular, reward


@pytest.mark.slow
def test_the_papers_recipe_looks_too_little_ahead_to_beat_greedy_on_colinear(colinear):
    """Its bound acts as a discount below a half, at which even the exact solution gains little."""
    model, tables, reward = colinear
    reports = []
    plain = pp.VBPOMDP(plain=True).solve(model, progress=reports.append)
    gains = np.diff([each.value for each in reports[:4]])
    assert np.all((gains[1:] > 0) & (gains[1:] < 0.5 * gains[:-1]))
    first = pp.VBPOMDP(plain=True, max_stages=1).solve(model)
    assert plain.converged
    assert reward(plain.policy) > max(reward(first.policy) - 4, 12)  # it does not decay

    def exact(discount):
        solver = pp.Perseus(max_stages=30, beliefs=300, threads=1)
        return reward(solver.solve(pp.with_discount(tables, discount)).policy, 6000)

    greedy, short_sighted, far_sighted = exact(0.01), exact(0.5), exact(0.85)
    assert far_sighted > greedy + 4
    assert short_sighted - greedy < (far_sighted - greedy) / 3
    assert reward(plain.policy) < greedy  # condensing costs more than that little


@pytest.mark.slow
def test_the_papers_bound_beats_greedy_on_colinear_if_components_are_shared(colinear):
    model, _, reward = colinear
    solver = pp.VBPOMDP(variational=True, beliefs=1500, components=200, max_stages=40)
    gain = reward(solver.solve(model).policy, 8000) - reward(pp.greedy_policy(model), 8000)
    assert gain > 4  # 1,000 episodes would err by 2, and the policy varies with the processor


def test_a_seed_repeats_a_solve_and_a_stopped_one_has_a_policy():
    solver, model = pp.VBPOMDP(beliefs=30, components=20, max_stages=5), doors()
    first, second = (solver.solve(model, seed=3).policy for _ in range(2))
    assert np.array_equal(first.weights, second.weights)
    stopped = solver.solve(model, cancel=lambda: True)
    assert not stopped.converged
    assert stopped.policy.action(pp.Mixture([1], [[-2]], [[0.1]])) == 1


def test_in_four_dimensions_the_cop_heads_for_the_robber():
    model = pp.open_model("search-4d")
    policy = pp.VBPOMDP(beliefs=60, components=60, max_stages=6).solve(model).policy
    east_of_robber = pp.Mixture([1], [[2, 0, 0, 0]], np.diag([0.3, 0.3, 0.05, 0.05]))
    assert policy.start(model, east_of_robber).action() == "west"


@pytest.mark.parametrize("solver", ["vb", "gm", "vb --option plain=true"])
def test_the_command_line_solves_stores_evaluates_and_draws(cli, solver):
    small = "--option beliefs=40 --option components=60 --option max_stages=3"
    status, solved, _ = cli(f"solve search-2d --solver {solver} {small} --out p.npz")
    assert (status, solved["upper_bound"]) == (0, None)
    assert cli("check p.npz --model search-2d")[0] == 0
    assert cli("evaluate search-2d p.npz --episodes 20 --horizon 40")[1]["mean"] > 0
    assert cli("plot p.npz --model search-2d --out p.png")[0] == 0
    assert Image.open("p.png").width > 600
    status, refusal, _ = cli("evaluate colinear p.npz")
    assert (status, "model" in refusal["message"]) == (2, True)


@pytest.mark.parametrize(
    "line",
    [
        "solve colinear --solver perseus",
        "solve tiger --solver vb",
        "solve colinear --horizon 3",
        "evaluate colinear qmdp",
        "convert colinear out.pomdp",
    ],
)
def test_what_does_not_suit_a_mixture_model_is_refused(cli, line):
    assert cli(line)[0] == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"discount": 1}, "discount"),
        ({"reward": []}, "0 mixtures for 3 actions"),
        ({"sensor": pp.Softmax.bearings()}, "1 dimensions"),
        ({"start": pp.Mixture([2], [[0]], [[1]])}, "sum to 1"),
        ({"low": [1], "high": [0]}, "low below high"),
    ],
)
def test_a_faulty_model_is_named(changes, cause):
    with pytest.raises(pp.InputError, match=cause):
        doors(**changes)
