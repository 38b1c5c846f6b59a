import numpy as np
import pytest
from hypothesis import given, settings
from small_models import (
    block_model,
    dense,
    exact_tiger_value,
    fully_observed_values,
    random_model,
    search,
    seeds,
)

from pomdp_planners import (
    QMDP,
    AlphaVectorPolicy,
    Blind,
    FastInformedBound,
    InputError,
    Perseus,
    TabularModel,
    evaluate,
    open_model,
    with_discount,
    with_horizon,
)
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.policies.vector_table import best_action, make_rows
from pomdp_planners.solvers.perseus import backup


@given(seeds)
def test_the_simd_search_finds_the_best_vector(seed):
    rng = np.random.default_rng(seed)
    count, size = rng.integers(1, 100), rng.integers(1, 40)
    vectors, states = (
        rng.normal(size=(count, size)),
        rng.permutation(size)[: rng.integers(size) + 1],
    )
    weights, table = rng.random(len(states)), AlphaVectorPolicy(vectors, range(count)).table()
    found = best_action(table, states.astype(np.uint32), weights, make_rows(1, size))
    values = vectors[:, states] @ weights
    assert values[found] == pytest.approx(values.max(), abs=1e-5)


@given(seeds)
def test_a_backup_equals_the_dense_formula(seed):
    rng = np.random.default_rng(seed)
    model, vectors = random_model(rng), rng.normal(size=(40, 7))
    states, weights = rng.permutation(7).astype(np.uint32), rng.dirichlet(np.ones(7)).astype("f4")
    belief, candidates = np.bincount(states, weights), []
    for action, (transition, sensor) in enumerate(zip(*dense(model), strict=True)):
        projected = np.einsum(
            "st,to,kt->oks", transition, sensor, vectors
        )  # Spaan and Vlassis, eq. 10
        best = projected[np.arange(5), (projected @ belief).argmax(axis=1)]
        candidates.append(model.reward[:, action] + 0.9 * best.sum(axis=0))
    expected = max(candidates, key=lambda vector: vector @ belief)

    tables, table = model.tables, AlphaVectorPolicy(vectors, np.zeros(40)).table()
    work, vector = backup.make_workspace(tables), np.empty(7)
    action, value = backup.look_ahead(tables, table, states, weights, work)
    backup.build_vector(tables, backup.make_fallback(tables, table, 0.0), 0, action, work, vector)
    assert value == pytest.approx(expected @ belief, abs=1e-5)
    assert vector == pytest.approx(expected)


@pytest.mark.parametrize("plain", [False, True])
def test_tiger_reaches_its_exact_value_from_below(plain):
    solution = Perseus(plain=plain, tolerance=1e-6).solve(tiger())
    assert solution.stopped == ("no_progress" if plain else "precision")
    assert solution.converged != plain  # the paper's version keeps the fast informed bound
    assert -1e-9 <= exact_tiger_value() - solution.value < 1e-3


@settings(max_examples=12)
@given(seeds)
def test_a_horizon_gives_the_value_of_a_full_search(seed):
    rng = np.random.default_rng(seed)
    model = with_discount(random_model(rng, observations=3), rng.choice([1, 0.8]))
    solution, exact = (
        Perseus().solve(with_horizon(model, 4), seed=seed),
        search(model, model.start, 4),
    )
    assert exact - 2e-3 <= solution.value <= exact + 1e-9 <= solution.upper_bound + 2e-9


@settings(max_examples=8)
@given(seeds)
def test_blocks_and_visible_parts_keep_the_bounds_true(seed):
    places = np.arange(12) // 3
    for changes in ({}, {"visible": places}):
        model = block_model(np.random.default_rng(seed), discount=0.1, **changes)
        exact = sum(search(model, part, 4) for part in model.openings.toarray())
        solution = Perseus(max_stages=50).solve(model)
        assert solution.policy.partition.max() >= 4
        assert solution.value == pytest.approx(exact, abs=1e-3)
        assert solution.upper_bound > exact - 1e-3
    assert model.openings.shape[0] == 4


@settings(max_examples=8)
@given(seeds)
def test_no_vector_of_a_block_overrates_any_belief(seed):
    rng = np.random.default_rng(seed)
    model = block_model(rng, discount=0.3)
    vectors = Perseus(max_stages=12).solve(model).policy.vectors
    for belief in rng.dirichlet(np.full(12, 0.2), 3):
        assert (vectors @ belief).max() <= search(
            model, belief, 4
        ) + 0.3**4 / 0.7 * model.reward.max()


@given(seeds)
def test_the_bounds_are_their_formulas(seed):
    model = random_model(np.random.default_rng(seed))
    transition, sensor = dense(model)
    blind = np.linalg.solve(np.eye(7) - 0.9 * transition, model.reward.T[..., None])[..., 0]
    informed = qmdp = model.reward.T + 0.9 * transition @ fully_observed_values(model)
    for _ in range(200):
        future = np.einsum("ast,ato,bt->asob", transition, sensor, informed)
        informed = model.reward.T + 0.9 * future.max(axis=3).sum(axis=2)
    for solver, expected in ((Blind, blind), (QMDP, qmdp), (FastInformedBound, informed)):
        assert solver().solve(model).policy.vectors == pytest.approx(expected, abs=1e-5)


@given(seeds)
def test_bounds_that_are_cut_short_are_still_bounds(seed):
    model = block_model(np.random.default_rng(seed), discount=0.999)
    for solver, side in ((Blind(), -1), (QMDP(), 1), (FastInformedBound(), 1)):
        early, settled = (solver.solve(model, time_limit=limit).policy for limit in (0, None))
        assert (side * (early.vectors - settled.vectors) >= -1e-3).all()


@given(seeds)
def test_the_papers_value_never_falls_and_stays_below_the_upper_bound(seed):
    model, reports = random_model(np.random.default_rng(seed)), []
    Perseus(plain=True, beliefs=50, max_stages=30).solve(model, seed=seed, progress=reports.append)
    values = [report.value for report in reports]
    assert values[0] < values[-1]
    assert (np.diff(values) > -1e-9).all()
    assert values[-1] <= fully_observed_values(model) @ model.start + 1e-6


@pytest.mark.parametrize("threads", [1, 3])
def test_one_seed_and_a_work_limit_give_one_result(threads):
    model, solver = open_model("tag"), Perseus(max_stages=60, threads=threads)
    first, second = (solver.solve(model, seed=3) for _ in range(2))
    assert not first.converged
    assert np.array_equal(first.policy.entries, second.policy.entries)
    assert first.upper_bound == second.upper_bound


def test_a_cancelled_solve_keeps_its_best_policy():
    model, reports = open_model("tag"), []
    solution = Perseus().solve(model, progress=reports.append, cancel=lambda: len(reports) >= 40)
    assert not solution.converged
    assert solution.policy.value(model.start) == pytest.approx(reports[39].value, abs=1e-5)
    assert Perseus().solve(model, time_limit=0).value == pytest.approx(-20, abs=0.1)


def test_the_memory_option_holds_the_policy_small():
    model = open_model("rocksample")
    small, large = (Perseus(max_stages=60, memory=m).solve(model) for m in (1, 1000))
    assert 3 * len(small.policy) < len(large.policy)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_unit_of_reward_does_not_matter(scale):
    base = tiger()
    model = TabularModel(
        transition=base.transition,
        observation=base.observation,
        reward=scale * base.reward,
        discount=0.95,
    )
    assert Perseus().solve(model).value / scale == pytest.approx(exact_tiger_value(), rel=2e-4)


def test_tag_earns_the_papers_reward_and_its_own_value():
    model = open_model("tag")
    solution = Perseus(max_stages=90, threads=2).solve(model)
    result = evaluate(model, solution.policy, episodes=20_000, horizon=100)
    assert solution.value > -6.17
    assert result.mean == pytest.approx(solution.value, abs=2 * result.ci95)


def test_simulation_earns_the_exact_value():
    result = evaluate(tiger(), Perseus().solve(tiger()).policy, episodes=10_000)
    assert result.mean == pytest.approx(exact_tiger_value(), abs=2 * result.ci95)
    assert 0 < result.ci95 < 1
    assert result.success_rate is None


def test_an_evaluation_stops_at_named_states():
    model = TabularModel(
        transition=[[[0.5, 0.5], [1, 0]]],
        observation=[[[1], [1]]],
        reward=[[1], [100]],
        discount=1,
        start=[1, 0],
        state_names=["away", "home"],
    )
    policy = AlphaVectorPolicy([[0, 0]], [0])
    result = evaluate(model, policy, episodes=10_000, horizon=2, stop=["home"])
    assert result.success_rate == pytest.approx(0.75, abs=0.02)
    assert result.mean == pytest.approx(1.5, abs=0.02)


def test_a_run_listens_until_it_is_sure():
    model = tiger()
    run, actions = Perseus().solve(model).policy.start(model), []
    for _ in range(3):
        actions.append(run.action())
        run.observe(actions[-1], "hear-left")
    assert actions == ["listen", "listen", "open-right"]


def test_a_discount_of_one_is_refused_with_advice():
    with pytest.raises(InputError, match=r"--horizon.*--discount"):
        Perseus().solve(with_discount(tiger(), 1))


@pytest.mark.parametrize("options", [{"beliefs": -1}, {"beliefs": 1.5}, {"tolerance": np.nan}])
def test_a_faulty_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Perseus(**options)
