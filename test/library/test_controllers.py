import numpy as np
import pytest
from hypothesis import given, settings
from small_models import block_model, dense, exact_tiger_value, random_model, search, seeds

from pomdp_planners import (
    CirculantAscent,
    Controller,
    ControllerAscent,
    FastInformedBound,
    FixedStepAscent,
    InputError,
    NonlinearProgramme,
    evaluate,
    load_policy,
    open_model,
    save_policy,
    with_discount,
    with_horizon,
)
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.policies.controller import circulant_projection, unrolled
from pomdp_planners.policies.cross_product import CrossProduct
from pomdp_planners.solvers.controllers.ascent import project
from pomdp_planners.solvers.controllers.evaluators import BlockIteration, DenseInverse
from pomdp_planners.solvers.controllers.programmes import Programme, ReducedProgramme


def random_case(seed, circulant=False, nodes=4):
    """Dense or rare observations, a discount up to 0.999, and rows with zeros or of a single 1."""
    rng = np.random.default_rng(seed)
    model = block_model(rng, places=10, secrets=2) if seed % 2 else random_model(rng)
    rows = (model.observations,) if circulant else (nodes, model.observations)
    sharpness = rng.choice([0.1, 1, 100])
    arrays = (rng.normal(size=shape) for shape in ((nodes, 3), (*rows, nodes)))
    controller = Controller(*(project(sharpness * array) for array in arrays))
    return with_discount(model, rng.choice([0.5, 0.9, 0.999])), controller


def exact_values(model, actions, edges):
    """Solve equations 2 and 4 of Wray and Czuprynski (2021) densely."""
    size = len(actions) * model.states
    chain = np.einsum("na,ast,ato,nom->nsmt", actions, *dense(model), edges, optimize=True)
    system = np.eye(size) - model.discount * chain.reshape(size, size)
    return np.linalg.solve(system, (actions @ model.reward.T).ravel()).reshape(len(actions), -1)


@given(seeds)
def test_fast_evaluation_equals_the_dense_solution(seed):
    model, controller = random_case(seed)
    exact = exact_values(model, controller.actions, controller.edges)
    assert np.abs(controller.values(model) - exact).max() < 1e-8


@given(seeds)
def test_the_block_iteration_equals_the_dense_solution(seed):
    model, controller = random_case(seed, circulant=True, nodes=5)
    model, arrays = with_discount(model, 0.9), (controller.actions, controller.all_edges)
    for evaluator in (BlockIteration, DenseInverse, CrossProduct):
        values = evaluator(model, 5).values(*arrays, 1e-10)
        assert np.abs(values - exact_values(model, *arrays)).max() < 1e-8


@given(seeds)
def test_the_gradient_equals_finite_differences(seed):
    (model, controller), rng = random_case(seed), np.random.default_rng(seed)
    model, arrays = with_discount(model, 0.9), (controller.actions, controller.edges)
    start, directions = rng.random((4, model.states)), [rng.normal(size=a.shape) for a in arrays]
    low, high = (
        (
            start
            * exact_values(model, *(a + h * w for a, w in zip(arrays, directions, strict=True)))
        ).sum()
        for h in (-1e-7, 1e-7)
    )
    for evaluator in (CrossProduct(model, 4), DenseInverse(model, 4)):
        gradient = evaluator.gradient(*arrays, evaluator.values(*arrays, 1e-11), start, 1e-11)
        slope = (gradient.actions * directions[0]).sum() + (gradient.edges * directions[1]).sum()
        assert slope == pytest.approx((high - low) / 2e-7, rel=1e-4, abs=1e-4)


def test_the_programmes_jacobian_equals_finite_differences():
    rng = np.random.default_rng(0)
    programme = Programme(random_model(rng), 3)
    point, direction = rng.random((2, len(programme.costs)))
    slope = (
        programme.errors(point + 1e-6 * direction) - programme.errors(point - 1e-6 * direction)
    ) / 2e-6
    assert programme.jacobian(point) @ direction == pytest.approx(slope, abs=1e-6)


def test_the_reduced_programmes_gradient_equals_finite_differences_of_the_dense_value():
    rng = np.random.default_rng(0)
    model = random_model(rng)
    programme = ReducedProgramme(model, 3, 1e-12)
    point, direction = rng.random((2, 3 * model.actions + 9 * model.observations))
    low, high = (
        exact_values(model, *programme.iterate(point + h * direction)[:2])[0] @ model.start
        for h in (-1e-6, 1e-6)
    )
    assert programme.iterate(point).value == pytest.approx(low, abs=1e-4)
    assert programme.gradient() @ direction == pytest.approx((high - low) / 2e-6, rel=1e-4)
    assert programme.iterate(0 * point).edges == pytest.approx(1 / 3)


@given(seeds)
def test_the_projections_are_the_nearest_points(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(3, 6)) * rng.choice([0.01, 1, 1e4])
    nearest = project(rows)
    assert nearest.min() >= 0
    assert nearest.sum(axis=1) == pytest.approx(1)
    for row, point in zip(rows, nearest, strict=True):  # no corner lies at an acute angle
        assert ((np.eye(6) - point) @ (row - point)).max() <= 1e-7
    edges = rng.normal(size=(5, 2, 5))
    circulant = unrolled(circulant_projection(edges))
    assert circulant[1] == pytest.approx(np.roll(circulant[0], 1, axis=1))
    assert ((edges - circulant) * unrolled(rng.normal(size=(2, 5)))).sum() == pytest.approx(0)


@settings(max_examples=10)
@given(seeds)
def test_a_simulated_controller_earns_its_value(seed):
    model, controller = random_case(seed, circulant=seed % 3 == 0)
    model = with_discount(model, 0.8)
    result = evaluate(model, controller, episodes=4000)
    assert result.mean == pytest.approx(controller.start_value(model), abs=2 * result.ci95 + 1e-3)


def test_a_run_follows_a_ring():
    controller = Controller(np.eye(3), [[0, 1, 0], [0, 0, 1]])
    run, nodes = controller.start(tiger()), []
    for heard in ["hear-left"] * 4 + ["hear-right"] * 2:
        run.observe(run.action(), heard)
        nodes.append(run.node)
    assert (nodes, run.action()) == ([1, 2, 0, 1, 0, 2], "open-right")


@settings(max_examples=10)
@given(seeds)
def test_no_controller_exceeds_the_upper_bound_and_freedom_never_hurts(seed):
    model = random_model(np.random.default_rng(seed))
    ring = CirculantAscent(nodes=3, restarts=3).solve(model, seed=seed)
    free = ControllerAscent(nodes=3, restarts=1).solve(model, initial=ring.policy)
    assert (ring.policy.edges.shape, free.policy.edges.shape) == ((5, 3), (3, 5, 3))
    assert ring.value - 1e-3 <= free.value <= FastInformedBound().solve(model).upper_bound + 1e-6


def test_five_nodes_solve_tiger_and_a_horizon_exactly():
    assert ControllerAscent(nodes=5).solve(tiger()).value == pytest.approx(exact_tiger_value())
    model = with_discount(tiger(), 1)
    value = ControllerAscent(nodes=5).solve(with_horizon(model, 3)).value
    assert value == pytest.approx(search(model, model.start, 3), abs=1e-3)


@pytest.mark.parametrize(
    "solver",
    [
        CirculantAscent(nodes=2, restarts=4),
        CirculantAscent(nodes=2, restarts=4, plain=True),
        CirculantAscent(nodes=2, restarts=4, step=0.01),
        FixedStepAscent(nodes=2, restarts=2),
        FixedStepAscent(nodes=2, restarts=2, plain=True),
        NonlinearProgramme(nodes=2, restarts=4),
        NonlinearProgramme(nodes=2, restarts=4, method="slsqp"),
        NonlinearProgramme(nodes=2, restarts=4, plain=True),
    ],
)
def test_every_method_learns_to_walk(solver):
    model = open_model("walking")
    alternating = Controller([[0, 1], [1, 0]], [[0, 1], [1, 0], [1, 0]])  # while it looks flat
    solution = solver.solve(model)
    assert solution.converged
    assert solution.value >= 0.99 * alternating.start_value(model) > 5


def test_too_long_a_fixed_step_ends_by_itself():
    solver = FixedStepAscent(nodes=5, step=3, max_iterations=500)
    assert solver.solve(open_model("healthcare-house")).converged


@pytest.mark.parametrize("options", [{}, {"method": "slsqp"}, {"plain": True}])
def test_the_programme_reports_and_can_be_canceled_within_an_ascent(options):
    reports = []
    stopped = NonlinearProgramme(nodes=3, restarts=1, **options).solve(
        open_model("walking"), progress=reports.append, cancel=lambda: len(reports) > 3
    )
    assert not stopped.converged
    assert stopped.value >= reports[-1].value - 1e-3 > reports[0].value


@pytest.mark.parametrize(
    ("domain", "shape", "nodes", "general", "circulant"),
    [
        ("walking", (12, 2, 3), (2, 4), (8, 40), (5, 13)),
        ("pick-and-place", (72, 7, 1), (5, 10), (50, 150), (34, 69)),
        ("healthcare-house", (144, 5, 2), (5, 10), (60, 220), (28, 58)),
        ("healthcare-apartment", (169, 4, 2), (4, 8), (36, 136), (18, 38)),
    ],
)
def test_the_sizes_are_table_ones(domain, shape, nodes, general, circulant):
    model = open_model(domain)
    assert (model.states, model.actions, model.observations) == shape
    for kind, sizes in ((ControllerAscent, general), (CirculantAscent, circulant)):
        found = (kind(nodes=n, restarts=1, max_iterations=0).solve(model).policy for n in nodes)
        assert tuple(policy.parameters for policy in found) == sizes


def test_one_seed_gives_one_result_on_any_threads_and_a_cancel_keeps_the_best():
    model = open_model("healthcare-house")
    one, three = (CirculantAscent(nodes=4, restarts=6, threads=n).solve(model) for n in (1, 3))
    assert np.array_equal(one.policy.actions, three.policy.actions)
    reports = []
    stopped = CirculantAscent(threads=1).solve(
        model, progress=reports.append, cancel=lambda: len(reports) > 3
    )
    assert not stopped.converged
    assert stopped.value >= reports[-1].value - 1e-3 > reports[0].value


@pytest.mark.parametrize("circulant", [False, True])
def test_a_controller_is_stored_as_it_is(tmp_path, circulant):
    model, controller = random_case(0, circulant)
    save_policy(controller, tmp_path / "c.npz", model)
    assert np.array_equal(load_policy(tmp_path / "c.npz", model).edges, controller.edges)
    with pytest.raises(InputError, match=r"use \.npz"):
        save_policy(controller, tmp_path / "c.pg", model)


def test_faults_are_named():
    with pytest.raises(InputError, match=r"edges\[1\] is no distribution"):
        Controller(np.eye(2), [[1, 0], [0.5, 0.6]])
    with pytest.raises(InputError, match="do not fit 2 nodes"):
        Controller(np.eye(2), [[1, 0, 0]])
    with pytest.raises(InputError, match="dense inverse would have"):
        FixedStepAscent(plain=True).solve(open_model("rocksample"))
    with pytest.raises(InputError, match="l-bfgs-b or slsqp, not 'newton'"):
        NonlinearProgramme(method="newton")
