from pathlib import Path

import numpy as np
import pytest
from exact_values import exact_vectors
from hypothesis import Phase, given, settings
from scipy import sparse
from scipy.optimize import linprog
from small_models import block_model, dense, exact_tiger_value, random_model, search, seeds

import pomdp_planners as pp
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.numerics.memory import NoMemoryError
from pomdp_planners.solvers.perseus import closing, value_function
from pomdp_planners.solvers.upper import expansion, interpolation, trials
from pomdp_planners.solvers.upper import graph as graphs
from pomdp_planners.solvers.upper.bound import load_upper_kernels
from pomdp_planners.solvers.upper.search import Search
from pomdp_planners.solvers.upper.tighter_informed import TighterInformedBound

CASES = Path(__file__).parents[1] / "data" / "cases"
TIGER = pp.open_model("tiger")
ROUNDING = 1e-5  # of the exact vectors


def informed(model):
    return np.ascontiguousarray(pp.FastInformedBound().solve(model).policy.vectors.T)


def tighter(model, steps):
    bound = TighterInformedBound(model, informed(model), Threads(1))
    for _ in range(steps):
        bound.step()
    return bound


def guessing_model(rng):
    """A small random model in which information pays: the state lingers, and is to be guessed."""
    states = rng.integers(2, 4)
    transition, sensor = dense(random_model(rng, states, states, 2))
    return pp.TabularModel(
        transition=0.3 * transition + 0.7 * np.eye(states),
        observation=0.6 * sensor + 0.4 * rng.dirichlet([1, 1], (states, states)),
        reward=2 * np.eye(states) + rng.normal(size=(states, states)) / 2 - 1,
        discount=0.4,
        start=rng.dirichlet(np.full(states, 5)),
    )


def searched(model, vectors, rounds):
    first = expansion.FirstBounds(informed(model), np.empty((model.states, 0)))
    table = pp.AlphaVectorPolicy(vectors, np.zeros(len(vectors))).table()
    found = Search(model, first, table, Threads(1), np.random.default_rng(0))
    for _ in range(rounds):
        found.run_round(table, may_grow=True)
    return found, table


def beliefs_of(graph, states):
    rows = graph.weights, graph.states, np.append(graph.nodes["start"], len(graph.states))
    return sparse.csr_array(rows, (len(graph.nodes), states)).toarray()


@settings(max_examples=5)
@given(seeds)
def test_the_tighter_informed_bound_is_its_formula(seed):
    model = random_model(np.random.default_rng(seed), 5, 2, 3)
    after = np.einsum("ast,ato->saot", *dense(model))  # one-step beliefs, times their chances
    values = np.zeros((5, 2, 3, 2))

    def backed_up(beliefs):
        future = np.einsum("...s,saob->...aob", beliefs, values).max(axis=-1).sum(axis=-1)
        return beliefs @ model.reward + 0.9 * future

    for _ in range(250):
        values = backed_up(after)
    expected = backed_up(model.start)[None]
    assert tighter(model, 200).action_values(model.openings) == pytest.approx(expected, abs=1e-5)
    for steps in (0, 1, 5):
        early = tighter(model, steps).action_values(model.openings)
        assert (expected - 1e-9 <= early).all()
        assert (early <= model.start @ informed(model) + 1e-5).all()


def test_the_tighter_informed_bound_of_tiger_is_that_of_krale_et_al():
    assert tighter(TIGER, 400).action_values(TIGER.openings).max() == pytest.approx(49.6, abs=0.05)


@settings(max_examples=8, phases=[Phase.generate])
@given(seeds)
def test_both_bounds_hold_the_exact_value_at_every_report_and_meet(seed):
    model, reports = guessing_model(np.random.default_rng(seed)), []
    vectors, tail = exact_vectors(model, 14)
    exact, error = (vectors @ model.start).max(), tail + ROUNDING
    solution = pp.Perseus().solve(model, seed=seed, precision=1e-5, progress=reports.append)
    assert max(each.value for each in reports) <= exact + error
    assert min(each.upper_bound for each in reports) >= exact - error
    assert (np.diff([each.upper_bound for each in reports]) <= 1e-12).all()
    assert solution.converged
    assert solution.upper_bound - solution.value <= 1e-5


@settings(max_examples=8)
@given(seeds)
def test_every_node_of_the_search_is_above_the_exact_value(seed):
    model = guessing_model(np.random.default_rng(seed))
    vectors, tail = exact_vectors(model, 14)
    found, _ = searched(model, vectors - tail, 40)
    graph = found.store.graph
    exact = (beliefs_of(graph, model.states) @ vectors.T).max(axis=1)
    assert (graph.nodes["upper"] >= exact - tail - ROUNDING).all()
    assert found.start_value == pytest.approx((vectors @ model.start).max(), abs=1e-4)


@settings(max_examples=6)
@given(seeds)
def test_the_bounds_meet_at_a_full_search_with_a_horizon_and_visible_parts(seed):
    model = block_model(np.random.default_rng(seed), discount=1, visible=np.arange(12) // 3)
    exact = sum(search(model, part, 4) for part in model.openings.toarray())
    solution = pp.Perseus().solve(pp.with_horizon(model, 4), seed=seed, precision=1e-6)
    assert exact - 1e-6 <= solution.value <= exact + 1e-9 <= solution.upper_bound + 2e-9
    assert solution.converged


@given(seeds)
def test_an_edge_is_linked_to_the_mixture_that_a_linear_programme_finds(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 6, 1, 2)
    found, table = searched(model, np.full((1, 6), -100.0), 1)
    points = -np.sort(-rng.dirichlet(np.ones(4), 20))
    states = np.array([rng.permutation(6)[:4] for _ in points])
    added = found.store.add_nodes(np.full(20, 4), states.ravel(), points.ravel(), np.full(20, 1e9))
    found.store.links.extend(6)
    graph = found.store.graph
    graphs.mix_corners(graph, added)
    graph.nodes["upper"][added] -= rng.random(20)
    edge = graph.edges[0]
    edge["link"], edge["upper"] = len(graph.links) - 6, -1e9  # so that no gain is too small
    room = expansion.make_successors(model.tables), interpolation.make_programme(6)
    index, wanted = interpolation.make_index(graph, 6), np.array([interpolation.SEARCH])
    interpolation.link(model.tables, graph, table, index, np.array([0]), wanted, *room)

    transition, sensor = (tables[0] for tables in dense(model))
    belief, nodes = model.start @ transition * sensor[:, edge["observation"]], beliefs_of(graph, 6)
    best = linprog(graph.nodes["upper"], A_eq=nodes.T, b_eq=belief)
    links = graph.links[edge["link"] :][: edge["links"]]
    assert graphs.linked_value(graph, 0) == pytest.approx(best.fun, abs=1e-6)
    assert links["weight"] @ nodes[links["node"]] == pytest.approx(belief, abs=1e-9)


def test_tigers_bounds_meet_at_its_exact_value():
    solution, exact = pp.Perseus().solve(TIGER), exact_tiger_value()
    assert exact - 1e-3 <= solution.value <= exact <= solution.upper_bound <= exact + 1e-3
    assert (solution.converged, solution.stopped) == (True, "precision")


@pytest.mark.parametrize("seed", range(4))
def test_a_goal_that_walks_do_not_find_is_found_by_the_upper_bound(seed):
    model = pp.load_model(CASES / "converges_before_finding_goal.pomdp")
    solution = pp.Perseus().solve(model, seed=seed)
    assert solution.converged
    assert -9.1103 <= solution.value <= -9.1084  # SARSOP's bounds are -9.1093 and -9.1084
    assert -9.1093 <= solution.upper_bound <= -9.1074


def test_a_standstill_is_not_called_convergence():
    model = pp.load_model(CASES / "converges_before_finding_goal.pomdp")
    solution = pp.Perseus(tighten=False).solve(model, seed=0)
    assert solution.upper_bound - solution.value > 0.01
    assert (solution.converged, solution.stopped) == (False, "no_progress")


def test_a_coarser_precision_ends_sooner(cli):
    coarse, fine = (cli(f"solve tiger --precision {gap}")[1] for gap in (30, 1e-6))
    assert 1e-3 < coarse["upper_bound"] - coarse["value"] <= 30
    assert 0 <= fine["upper_bound"] - fine["value"] <= 1e-6
    assert {(each["converged"], each["stopped"]) for each in (coarse, fine)} == {
        (True, "precision")
    }


def test_with_no_limit_a_solve_ends_though_its_bounds_still_creep(monkeypatch):
    monkeypatch.setattr(closing, "LONG", 10**8)
    solution = pp.Perseus().solve(random_model(np.random.default_rng(1), 30, 3, 3))
    assert (solution.converged, solution.stopped) == (False, "no_progress")
    assert solution.upper_bound - solution.value > 0.01


def test_with_no_memory_for_the_search_a_solve_still_ends_and_says_so(monkeypatch):
    monkeypatch.setattr(closing, "PATIENCE", 10**7)
    model = random_model(np.random.default_rng(1), 20, 3, 3)
    solution = pp.Perseus(memory=1, tolerance=1e-3, beliefs=500).solve(model)
    assert (solution.converged, solution.stopped) == (False, "memory_limit")
    assert solution.value < solution.upper_bound


def test_memory_that_runs_out_midway_loses_no_policy(monkeypatch):
    reports, make_table = [], value_function.make_table

    def limited(*arguments):
        if len(reports) == 20:
            raise NoMemoryError("none is left")
        return make_table(*arguments)

    monkeypatch.setattr(value_function, "make_table", limited)
    model = pp.open_model("tag")
    solution = pp.Perseus().solve(model, progress=reports.append)
    assert solution.stopped == "memory_limit"
    assert solution.policy.start_value(model) == pytest.approx(solution.value)
    assert solution.value > reports[-1].value - 0.05 > -19


def test_no_kernel_is_compiled_once_the_watch_has_started():
    load_upper_kernels()
    kernels = [expansion.expand, expansion.refresh, expansion.write_beliefs, interpolation.link]
    kernels += [graphs.back_up, graphs.mix_corners, trials.own_gaps, trials.run_trials]
    pp.Perseus(max_stages=60).solve(pp.open_model("tag"))
    assert [len(each.signatures) for each in kernels] == [1] * len(kernels)
