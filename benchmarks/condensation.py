"""This benchmark condenses mixtures by the hybrid, by Runnalls, and by Stone Soup's reducer."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from uuid import uuid4

import numpy as np

import pomdp_planners as pp
from benchmarks.measuring import print_table

COMPONENTS, SIZE, MIXTURES = 2000, 10, 5
THRESHOLDS = (1, 4, 16, 64)  # Stone Soup merges within this squared distance; 16 is its default

Reducer = Callable[[pp.Mixture], tuple[pp.Mixture, float]]


def run(seed: int) -> None:
    columns = ["Mixtures", "Method", "Time, ms", "Error"]
    title = f"{COMPONENTS} components to {SIZE}: means over {MIXTURES} mixtures"
    print_table(title, columns, _rows(np.random.default_rng(seed)))


def _rows(rng: np.random.Generator) -> Iterator[list[object]]:
    for kind, clusters in (("uniform", 0), ("clustered", 15)):
        mixtures = [_random_mixture(rng, clusters) for _ in range(MIXTURES)]
        for method in ("hybrid", "runnalls"):
            pp.condense(mixtures[0], SIZE, method=method)  # loads the kernels
            seconds, error = _score(partial(_ours, method), mixtures)
            yield [kind, method, f"{1000 * seconds:.0f}", f"{error:.3f}"]
        scores = {t: _score(partial(_stone_soup, t), mixtures) for t in THRESHOLDS}
        quickest, closest = (min(scores, key=lambda t: scores[t][part]) for part in (0, 1))
        for threshold in sorted({quickest, closest}):
            seconds, error = scores[threshold]
            yield [kind, f"Stone Soup, {threshold}", f"{1000 * seconds:.0f}", f"{error:.3f}"]


def _score(reduce: Reducer, mixtures: list[pp.Mixture]) -> tuple[float, float]:
    """The error is the root of the integral square difference, against the mixture's own norm."""
    results = [(whole, *reduce(whole)) for whole in mixtures]
    errors = [(a.square_difference(b) / a.inner(a)) ** 0.5 for a, b, _ in results]
    return float(np.mean([seconds for *_, seconds in results])), float(np.mean(errors))


def _random_mixture(rng: np.random.Generator, clusters: int) -> pp.Mixture:
    means = rng.uniform(0, 10, (COMPONENTS, 2))
    if clusters:
        means = rng.normal(means[rng.integers(clusters, size=COMPONENTS)], 0.5)
    roots = rng.normal(0, 0.4, (COMPONENTS, 2, 2))
    covariances = roots @ roots.swapaxes(1, 2) + 0.05 * np.eye(2)
    return pp.Mixture(rng.random(COMPONENTS), means, covariances).normalised()


def _ours(method: str, mixture: pp.Mixture) -> tuple[pp.Mixture, float]:
    began = time.perf_counter()
    return pp.condense(mixture, SIZE, method=method), time.perf_counter() - began


def _stone_soup(threshold: float, mixture: pp.Mixture) -> tuple[pp.Mixture, float]:
    """The conversions are not timed."""
    from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
    from stonesoup.types.state import TaggedWeightedGaussianState

    parts = [
        TaggedWeightedGaussianState(mean[:, None], covariance, weight=weight, tag=str(uuid4()))
        for weight, mean, covariance in zip(
            mixture.weights, mixture.means, mixture.covariances, strict=True
        )
    ]
    reducer = GaussianMixtureReducer(merge_threshold=threshold, max_number_components=SIZE)
    began = time.perf_counter()
    kept = reducer.reduce(parts)
    seconds = time.perf_counter() - began
    reduced = pp.Mixture(
        [float(part.weight) for part in kept],
        [np.ravel(part.mean) for part in kept],
        [np.asarray(part.covar) for part in kept],
    )
    return reduced.normalised(), seconds
