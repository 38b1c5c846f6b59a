import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from smooth_models import MOTION, PUSH, linear

import pomdp_planners as pp
from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.domains import hand_eye as eye
from pomdp_planners.domains import planar_navigation as planar
from pomdp_planners.policies.feedback import simulate_feedback
from pomdp_planners.solvers.ddp.backward import make_box, minimise
from pomdp_planners.solvers.ddp.expansion import expand
from pomdp_planners.solvers.ddp.plans import first_plan, roll_out


def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def room():
    return planar.PlanarNavigation(), pp.DDP().solve(planar.PlanarNavigation()).policy


def test_the_gains_are_lqrs_and_the_covariances_the_kalman_filters():
    solution = pp.DDP().solve(linear())
    policy, value, covariance = solution.policy, 5 * np.eye(2), np.eye(2)
    assert solution.converged
    for step in reversed(range(20)):
        gain = -np.linalg.solve(0.1 + PUSH.T @ value @ PUSH, PUSH.T @ value @ MOTION)
        value = np.eye(2) + MOTION.T @ value @ (MOTION + PUSH @ gain)
        assert policy.gains[step, :, :2] == pytest.approx(gain, rel=1e-4, abs=1e-5)
        assert policy.actions[step] == pytest.approx(gain @ policy.means[step], rel=1e-3, abs=1e-4)
    for step in range(1, 21):
        covariance = MOTION @ covariance @ MOTION.T + np.diag([0.01, 0.02])
        covariance = covariance - np.outer(covariance[0], covariance[0]) / (covariance[0, 0] + 0.5)
        assert policy.covariances[step] == pytest.approx(covariance)


def test_with_limits_it_finds_the_optimum_that_scipy_does():
    model = linear(low=[-1.0], high=[0.3])
    solution, space = pp.DDP(tolerance=1e-9).solve(model), BeliefSpace(model)
    best = minimize(
        lambda u: roll_out(space, u.reshape(1, -1, 1))[0].cost,
        np.zeros(20),
        bounds=[(-1, 0.3)] * 20,
    )
    assert -solution.value == pytest.approx(best.fun, rel=1e-6)
    assert solution.policy.actions.min() == -1
    assert not solution.policy.gains[0].any()


@pytest.mark.parametrize("seed", range(10))
def test_the_box_constrained_step_is_the_least_squares_one(seed):
    root, pull = np.split(np.random.default_rng(seed).normal(size=(5, 6)), [5], axis=1)
    box, limit = make_box(5), np.full(5, 0.3)
    box.hessian[:], box.gradient[:] = root.T @ root, root.T @ pull[:, 0]
    assert minimise(box, -limit, limit)
    assert box.point == pytest.approx(
        lsq_linear(root, -pull[:, 0], (-0.3, 0.3), tol=1e-13).x, abs=1e-6
    )


@pytest.mark.parametrize(("make", "most"), [(planar.PlanarNavigation, 11), (eye.HandEye, 14)])
def test_the_expansion_predicts_the_cost_of_a_change_from_the_varying_numbers(make, most):
    model = make()
    space, way = BeliefSpace(model), 1e-5 * rng().normal(size=model.guess.shape)
    actions = pp.DDP(max_iterations=8).solve(model).policy.actions + 3000 * way[::-1]
    plan = first_plan(space, actions)
    terms, change, total = expand(space, plan, 0), np.zeros(plan.varying.sum()), 0.0
    assert len(change) <= most  # neither the target's mean nor an obstacle's can be moved
    for step in range(len(way)):
        total += terms.cost_gradients[step] @ (both := np.append(change, way[step]))
        change = both @ terms.jacobians[step]
    ahead, behind = roll_out(space, np.array([actions + way, actions - way]))
    assert total + terms.cost_gradients[-1, : len(change)] @ change == pytest.approx(
        (ahead.cost - behind.cost) / 2, rel=1e-4
    )


def test_a_number_that_no_action_moves_still_gets_its_gain():
    """The first number should follow the second, which stands still."""
    model = linear(
        dynamics=lambda s, a: s + a * (1, 0),
        reward=lambda s, a, t: -(a[:, 0] ** 2),
        final_reward=lambda s: -((s[:, 0] - s[:, 1]) ** 2),
    )
    assert not first_plan(BeliefSpace(model), model.guess).varying[1]
    gains = pp.DDP().solve(model).policy.gains[:, 0, :2]
    assert gains == pytest.approx(np.outer(1 / np.arange(21, 1, -1), (-1, 1)), rel=1e-3)


def test_the_robot_goes_to_the_wall_unprompted_and_halves_its_error(room):
    model, policy = room
    assert np.cumsum(model.guess[:, 0]).min() > 0
    assert policy.means[:, 0].min() < 0.1
    blind = pp.DDP(certain=True).solve(model).policy
    errors = [
        np.hypot(
            *(simulate_feedback(model, each, 100, rng()).states[:, -1] - planar.TARGET).T
        ).mean()
        for each in (blind, policy, policy.executed(nearest=True), policy.executed(particles=100))
    ]
    assert max(errors[1:]) < errors[0] / 2


def test_the_plan_follows_the_rounded_corner_and_more_starts_find_a_better_one():
    policy = pp.DDP().solve(planar.corner()).policy
    within = (policy.means < planar.ROUNDING).all(axis=1)
    assert planar.room_left(policy.means[within]).max() < 0.4
    assert policy.beliefs[within, -1].min() < 2  # the log odds of touching no wall
    direct = planar.PlanarNavigation("corner")
    assert pp.DDP(starts=6).solve(direct).value > pp.DDP().solve(direct).value + 1


def test_the_eye_visits_both_hands_and_feedback_beats_the_open_loop():
    model = eye.hand_eye()
    assert [stage.fovea for stage in (*model.easier, model)] == [10, 1, 0.3, 0.05]
    policy = pp.DDP().solve(model).policy
    places = policy.means.reshape(-1, 8, 2)[:35]
    for hand in eye.HANDS:
        assert np.hypot(*(places[:, hand] - places[:, eye.EYE]).T).min() < 0.1
    closed, open_loop = (
        pp.evaluate(model, p, episodes=200) for p in (policy, policy.executed(feedback=False))
    )
    assert closed.mean - closed.ci95 > open_loop.mean + open_loop.ci95


def test_a_run_by_the_nearest_belief_skips_what_is_behind_it(room):
    model, policy = room
    later = policy.means[25], policy.covariances[25]
    assert policy.start(model, later).step == 0
    run = policy.executed(nearest=True).start(model, later)
    assert 23 <= run.step <= 25
    for _ in range(14):
        if not run.done:
            run.observe(run.action(), run.belief[0])
    assert run.done
    assert run.belief[0] == pytest.approx(planar.TARGET, abs=0.2)


def test_particles_give_the_kalman_filters_belief():
    policy = pp.DDP().solve(linear()).policy
    runs = [each.start(linear()) for each in (policy, policy.executed(particles=50_000))]
    for run in runs:
        for seen in (1.5, 2.2, 1.0):
            run.observe([0.5], [seen])
    for ours, exact in zip(runs[1].belief, runs[0].belief, strict=True):
        assert ours == pytest.approx(exact, abs=0.03)


def test_supplied_derivatives_are_checked_on_request():
    for model in (planar.PlanarNavigation(), eye.HandEye(), linear(dynamics_jacobian=MOTION)):
        model.check_derivatives()
    wrong = linear(dynamics_jacobian=MOTION.T)
    with pytest.raises(pp.InputError, match=r"dynamics_jacobian is off by 0.1 in entry \[., .\]"):
        pp.DDP(check_derivatives=True).solve(wrong)
    with pytest.raises(pp.InputError, match="constraint_gradient is off"):
        linear(
            constraint=lambda s: s[:, 0] + 9, constraint_gradient=np.ones_like
        ).check_derivatives()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"dynamics": lambda s, a: s[:, :1]},
            r"dynamics returned the shape \(3, 1\), not \(3, 2\)",
        ),
        ({"reward": lambda s, a, t: 1.0}, "reward returned the shape"),
        ({"observation": lambda s: np.nan * s[:, :1]}, "observation returned NaN"),
        ({"motion_noise": np.eye(3)}, "motion_noise has the shape"),
        ({"observation_noise": lambda s, a: -np.ones((len(s), 1))}, "positive semidefinite"),
        ({"start_covariance": [[1, 2], [2, 1]]}, "start_covariance must be"),
        ({"covariance": [[0]]}, "each dimension once"),
        ({"low": [1.0], "high": [0.0]}, "low below high"),
        ({"guess": np.zeros((3, 1))}, "guess has the shape"),
        ({"reward": lambda s, a, t: np.where(t < 9, 0, np.nan)}, "reward returned NaN"),
    ],
)
def test_a_faulty_model_is_refused_by_name(changes, cause):
    with pytest.raises(pp.InputError, match=cause):
        pp.DDP().solve(linear(**changes))


@pytest.mark.parametrize(
    ("solver", "limits", "cause"),
    [(pp.DDP(max_iterations=2), {}, "max_iterations"), (pp.DDP(), {"time_limit": 0}, "stopped")],
)
def test_a_solve_that_does_not_converge_says_so_and_gives_its_best(
    room, caplog, solver, limits, cause
):
    model, best = room
    solution = solver.solve(model, **limits)
    assert not solution.converged
    assert f"did not converge in {2 * (not limits)} iterations" in caplog.text
    assert cause in caplog.text
    first = first_plan(BeliefSpace(model), model.guess).cost
    assert -first <= solution.value < best.start_value(model)
    assert solution.value == pytest.approx(solution.policy.start_value(model))


def test_the_commands_store_evaluate_and_draw_a_plan(cli):
    solved = cli("solve planar-navigation --out p.npz")[1]
    assert cli("check p.npz --model planar-navigation")[1]["value"] == pytest.approx(
        solved["value"]
    )
    ours, blind = (
        cli(f"evaluate planar-navigation {p} --episodes 100")[1] for p in ("p.npz", "greedy")
    )
    assert ours["mean"] > blind["mean"] + 3
    assert cli("evaluate planar-navigation p.npz --episodes 5 --nearest --particles 50")[0] == 0
    assert cli("plot planar-navigation")[0] == cli("plot p.npz")[0] == 0
    for line, cause in [
        ("evaluate planar-corner p.npz", "another model"),
        ("evaluate hand-eye p.npz", "not the model's"),
        ("evaluate planar-navigation p.npz --horizon 3", "horizon"),
        ("evaluate tiger qmdp --nearest", "does not apply"),
        ("solve hand-eye --discount 0.9", "no other discount"),
    ]:
        status, _, error = cli(line)
        assert (status, cause in error) == (2, True), line
