"""The deterministic belief update, against the textbook, SciPy and particles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit
from smooth_models import linear

from pomdp_planners.beliefs.gaussian.contact import truncated_moments
from pomdp_planners.beliefs.gaussian.ekf import ekf_step
from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.domains.hand_eye import HandEye
from pomdp_planners.domains.planar_navigation import PlanarNavigation
from pomdp_planners.models.differentiable import square
from pomdp_planners.policies.feedback_filters import drawn, stepped

NORMAL = np.array([0.6, 0.8])


def walled(noise=0.01):
    """A blind point, and a wall at an angle."""
    return linear(
        dynamics=np.add,
        motion_noise=[noise, noise],
        observation_noise=[[1e8]],
        constraint=lambda states: states @ NORMAL,
        start_mean=[0.6, 0.6],
        start_covariance=[[0.2, 0.05], [0.05, 0.1]],
        low=[-1, -1],
        high=[1, 1],
    )


@pytest.mark.parametrize("cut", [-40, -10, -1, 0, 0.5, 3, 7.9, 8.1, 10, 30])
def test_truncated_moments_are_scipys(cut):
    exact = stats.truncnorm(cut, np.inf)
    assert truncated_moments(float(cut)) == pytest.approx(
        (stats.norm.sf(cut), exact.mean(), exact.var()), rel=1e-6
    )


def test_far_beyond_the_range_of_floats_the_moments_follow_their_series():
    assert truncated_moments(1e4)[1:] == pytest.approx((1e4 + 1e-4, 1e-8), rel=1e-6)


@pytest.mark.parametrize(("steps", "slack"), [(0, 0.15), (1, 1), (3, 1), (8, 1)])
def test_the_constrained_update_agrees_with_100_000_particles(steps, slack):
    """One truncation is exact. Later ones take the free part for a Gaussian, which it is not."""
    model, rng, action = walled(), np.random.default_rng(0), np.array([[-0.25, -0.1]])
    space = BeliefSpace(model)
    beliefs, states = (
        space.first[None],
        drawn(model, model.start_mean, model.start_covariance, 100_000, rng),
    )
    for _ in range(steps):
        beliefs, states = (
            space.step(beliefs, action),
            stepped(model, states, action.repeat(100_000, 0), rng),
        )
    mean, covariance = space.layout.moments(beliefs)
    assert mean[0] == pytest.approx(states.mean(axis=0), abs=0.015 * slack)
    assert covariance[0] == pytest.approx(np.cov(states.T), abs=0.015 * slack)
    assert expit(beliefs[0, -1]) == pytest.approx(
        np.mean(states @ NORMAL > 1e-9), abs=0.045 * slack
    )
    means, covariances = space.layout.split(beliefs)
    assert (means[1] @ NORMAL, *covariances[1] @ NORMAL) == pytest.approx((0, 0, 0), abs=1e-12)


@given(st.integers(0, 10**6), st.sampled_from([0.0, 1e-8, 0.01]), st.booleans())
def test_covariances_stay_positive_semidefinite(seed, noise, curved):
    space, rng = (
        BeliefSpace(PlanarNavigation() if curved else walled(noise)),
        np.random.default_rng(seed),
    )
    beliefs, push = np.tile(space.first, (20, 1)), rng.uniform(-0.8, 0.8, (20, 2))
    for _ in range(40):
        beliefs = space.step(beliefs, push + rng.normal(0, 0.2, push.shape))
        assert np.linalg.eigvalsh(space.layout.split(beliefs)[1]).min() > -1e-12


def test_an_observation_moves_the_mean_as_in_the_kalman_filter():
    model = linear()
    space, action, seen = BeliefSpace(model), np.array([[0.3]]), np.array([[2.0]])
    motion, sensing = (part[0] for part in model.jacobians(*[np.zeros((1, 2))] * 2, action))
    mean = model.moved(model.start_mean[None], action)[0]
    before = motion @ model.start_covariance @ motion.T + np.diag([0.01, 0.02])
    precision = np.linalg.inv(before) + sensing.T @ sensing / 0.5
    exact = np.linalg.solve(precision, np.linalg.solve(before, mean) + sensing.T @ seen[0] / 0.5)
    after = space.layout.moments(space.step(space.first[None], action, seen))
    assert after[0][0] == pytest.approx(exact)
    assert after[1][0] == pytest.approx(np.linalg.inv(precision))


def test_variances_alone_take_the_step_of_whole_covariances():
    model, rng = HandEye(), np.random.default_rng(0)
    means, seen = rng.normal(size=(2, 3, 16))
    variances, actions = rng.random((3, 16)), rng.normal(size=(3, 6))
    ours = ekf_step(model, means, variances, actions, seen)
    theirs = ekf_step(model, means, square(variances), actions, seen)
    assert ours[0] == pytest.approx(theirs[0])
    assert square(ours[1]) == pytest.approx(theirs[1])
    assert ours[2] == pytest.approx(theirs[2])


@pytest.mark.parametrize(("covariance", "size"), [("full", 5), ("diagonal", 4), ([[1], [0]], 4)])
def test_a_layout_keeps_only_its_blocks(covariance, size):
    space = BeliefSpace(linear(covariance=covariance, start_covariance=[[2, 1], [1, 3]]))
    assert len(space.first) == size
    kept = square(space.layout.moments(space.first[None])[1])[0]
    assert kept.tolist() == [[2, size == 5], [size == 5, 3]]


def test_hand_eyes_24_numbers_give_the_full_filters_update():
    model, rng = HandEye(), np.random.default_rng(0)
    short, action, seen = BeliefSpace(model), rng.normal(size=(1, 6)), rng.normal(size=(1, 16))
    model.slots = linear(
        start_mean=np.zeros(16),
        start_covariance=np.ones(16),
        dynamics=lambda s, a: s,
        motion_noise=np.ones(16),
    ).slots
    full = BeliefSpace(model)
    assert (len(short.first), len(full.first)) == (24, 152)
    ours, theirs = (s.layout.moments(s.step(s.first[None], action, seen)) for s in (short, full))
    assert ours[0] == pytest.approx(theirs[0])
    assert square(ours[1]) == pytest.approx(theirs[1])
