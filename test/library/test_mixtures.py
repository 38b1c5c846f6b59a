"""Mixtures, softmax updates and condensation, against quadrature and plain loops."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import pomdp_planners as pp

seeds = st.integers(0, 10**6)


def random_mixture(rng, count, d, signed=False, deviation=1.5):
    roots = rng.normal(0, 0.5, (count, d, d))
    weights = rng.uniform(0.1, 1, count) * (rng.choice([-1, 1], count) if signed else 1)
    covariances = roots @ roots.swapaxes(1, 2) + 0.2 * np.eye(d)
    return pp.Mixture(weights, rng.normal(0, deviation, (count, d)), covariances)


def lattice(d, half=12.0):
    """Points, and the volume that each stands for."""
    axis = np.linspace(-half, half, {1: 6001, 2: 481, 3: 81}[d])
    points = np.stack(np.meshgrid(*[axis] * d), axis=-1).reshape(-1, d)
    return points, (axis[1] - axis[0]) ** d


def density(mixture, points):
    parts = zip(mixture.weights, mixture.means, mixture.covariances, strict=True)
    return sum(w * multivariate_normal(mean, each).pdf(points) for w, mean, each in parts)


def moments(points, masses):
    mean = masses @ points / masses.sum()
    return masses.sum(), mean, (points - mean).T * masses @ (points - mean) / masses.sum()


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_algebra_agrees_with_quadrature(d):
    rng, (points, volume) = np.random.default_rng(d), lattice(d)
    a, b = random_mixture(rng, 3, d, signed=True), random_mixture(rng, 4, d, signed=True)
    f, g = density(a, points), density(b, points)
    assert np.allclose(a.density(points), f, atol=1e-12)
    assert np.allclose((a * b).density(points), f * g, atol=1e-12)
    assert np.allclose((a + 2 * b).density(points), f + 2 * g, atol=1e-12)
    assert a.inner(b) == pytest.approx(volume * f @ g, rel=1e-4)
    assert a.square_difference(b) == pytest.approx(volume * np.sum((f - g) ** 2), rel=1e-4)


def test_prediction_agrees_with_samples():
    rng = np.random.default_rng(0)
    before, matrix, noise = (
        random_mixture(rng, 3, 4),
        rng.normal(size=(4, 4)),
        np.diag([1, 2, 0, 3]),
    )
    moved = before.sample(200_000, rng) @ matrix.T + rng.multivariate_normal(
        [1] * 4, noise, 200_000
    )
    after = before.predicted([1] * 4, noise, matrix)
    assert after.mean == pytest.approx(moved.mean(axis=0), abs=0.05)
    assert after.covariance == pytest.approx(np.cov(moved.T), rel=0.02, abs=0.1)


def update_case(seed):
    """A Gaussian, a softmax, an observation that is not absurd, and the true product's moments."""
    rng = np.random.default_rng(seed)
    d, classes = rng.integers(1, 3), rng.integers(2, 7)
    prior = random_mixture(rng, 1, d, deviation=1).normalised()
    sensor = pp.Softmax(
        rng.normal(0, rng.choice([0.5, 2, 6]), (classes, d)),
        rng.normal(0, 2, classes),
        rng.integers(3, size=classes).tolist(),
    )
    points, volume = lattice(d)
    masses = volume * density(prior, points)[:, None] * sensor.probabilities(points)
    seen = rng.choice(np.flatnonzero(masses.sum(axis=0) > 1e-4))
    return prior, sensor, sensor.observation_names[int(seen)], moments(points, masses[:, seen])


@given(seeds)
def test_the_variational_bound_never_exceeds_the_evidence(seed):
    prior, sensor, seen, (evidence, _, _) = update_case(seed)
    bounded = pp.variational_update(prior, sensor, seen)
    assert 0 < bounded.total <= evidence * (1 + 1e-6)
    points = np.random.default_rng(seed).normal(0, 2, (200, prior.dimensions))
    chances = sensor.probabilities(points)[:, sensor.observation_names.index(seen)]
    assert np.all(bounded.density(points) <= prior.density(points) * chances * (1 + 1e-6) + 1e-200)


@given(seeds)
def test_the_corrected_update_has_the_true_moments(seed):
    prior, sensor, seen, (evidence, mean, covariance) = update_case(seed)
    after, whiten = (
        pp.corrected_update(prior, sensor, seen),
        np.linalg.inv(np.linalg.cholesky(covariance)),
    )
    assert after.total == pytest.approx(evidence, rel=0.1)
    assert np.linalg.norm(whiten @ (after.mean - mean)) < 0.05
    assert np.linalg.eigvalsh(whiten @ after.covariance @ whiten.T) == pytest.approx(1, abs=0.1)


def test_an_update_of_the_position_moves_a_correlated_velocity():
    rng, sensor = np.random.default_rng(1), pp.Softmax.bearings(near=1).of(np.eye(2, 4))
    prior = random_mixture(rng, 3, 4).normalised()
    samples = prior.sample(400_000, rng)
    chances = sensor.probabilities(samples)[:, sensor.observation_names.index("north")]
    evidence, mean, covariance = moments(samples, chances / len(samples))
    after = pp.corrected_update(prior, sensor, "north")
    assert after.total == pytest.approx(evidence, rel=0.02)
    assert after.mean == pytest.approx(mean, abs=0.03)
    assert after.covariance == pytest.approx(covariance, abs=0.06)


@pytest.mark.parametrize(
    ("sensor", "places"),
    [
        (pp.Softmax.bearings((1, 1), near=1), {"east": (5, 2), "south": (0, -4), "near": (1, 1)}),
        (pp.Softmax.bearings(names="fb", heading=np.pi / 2), {"f": (9, 2), "b": (-9, -2)}),
        (pp.Softmax.near((3, 0), 2), {"near": (3, 1), "far": (0, 0)}),
        (pp.Softmax.outline([(0, 0), (4, 0), (0, 4)]), {"inside": (1, 1), "outside": (3, 3)}),
    ],
)
def test_geometry_makes_the_expected_words_likeliest(sensor, places):
    likeliest = sensor.probabilities(list(places.values())).argmax(axis=1)
    assert [sensor.observation_names[int(i)] for i in likeliest] == list(places)


@given(seeds, st.integers(1, 4), st.sampled_from([5, 60, 700]), st.booleans(), st.booleans())
def test_condensing_keeps_each_signs_weight_mean_and_covariance(seed, d, count, signed, hybrid):
    whole = random_mixture(np.random.default_rng(seed), count, d, signed)
    less = pp.condense(whole, 4, method="hybrid" if hybrid else "runnalls")
    assert len(less) <= 4
    for sign in set(np.sign(whole.weights)):
        a, b = (
            pp.Mixture(
                *(x[np.sign(m.weights) == sign] for x in (m.weights, m.means, m.covariances))
            )
            for m in (whole, less)
        )
        assert b.total == pytest.approx(a.total)
        assert np.allclose(b.mean, a.mean)
        assert np.allclose(b.covariance, a.covariance)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_runnalls_makes_the_merges_of_an_exhaustive_search(d):
    def merged(*pair):
        both = pp.Mixture(*zip(*pair, strict=True))
        return both.total, both.mean, both.covariance

    def cost(pair):
        own = [w * np.linalg.slogdet(each)[1] for w, _, each in (merged(*pair), *pair)]
        return own[0] - own[1] - own[2]

    whole = random_mixture(np.random.default_rng(d), 16, d)
    parts = list(zip(whole.weights, whole.means, whole.covariances, strict=True))
    while len(parts) > 4:
        a, b = min(itertools.combinations(parts, 2), key=cost)
        parts = [part for part in parts if part is not a and part is not b] + [merged(a, b)]
    expected = pp.Mixture(*zip(*parts, strict=True))
    assert pp.condense(whole, 4, method="runnalls").square_difference(expected) < 1e-10


def test_the_hybrid_errs_about_as_little_as_runnalls():
    whole = random_mixture(np.random.default_rng(0), 2000, 2, deviation=3)
    hybrid, full = (pp.condense(whole, 10, method=m) for m in ("hybrid", "runnalls"))
    assert whole.square_difference(hybrid) < 1.5 * whole.square_difference(full)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pp.Mixture([1, 1], [[0]], [[1]]), "n weights and n rows"),
        (lambda: pp.Mixture([1], [[np.nan]], [[1]]), "means"),
        (lambda: pp.Mixture([1], [[0, 0]], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: pp.Mixture([1], [[0]], [[1]]).density([[0, 0]]), "2 dimensions, not 1"),
        (lambda: pp.condense(pp.Mixture([1, -1], [[0], [1]], [[1]]), 1), "two signs"),
        (lambda: pp.Softmax.outline([(0, 0), (1, 1), (2, 2)]), "enclose an area"),
        (
            lambda: pp.corrected_update(
                pp.Mixture([1], [[0, 0]], np.eye(2)), pp.Softmax.bearings(), "nort"
            ),
            "did you mean 'north'",
        ),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(pp.InputError, match=cause):
        make()
