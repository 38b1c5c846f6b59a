"""This module draws a mixture model and its policy, over the state's first two dimensions."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from pomdp_planners.models.labels import Labels
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.plots.models import category_colour, legend_of_names
from pomdp_planners.policies.mixture import MixturePolicy

PIXELS = 121
BLUR = 0.03  # the deviation of the beliefs at which a policy is shown, as a share of the extent


class _Plane:
    """A `_Plane` of `states` (PIXELS^2, d) spans the walls or the Gaussians, central elsewhere."""

    def __init__(self, means: Floats, covariances: Floats, model: MixtureModel | None) -> None:
        reach = np.sqrt(np.einsum("nii->ni", covariances)) * (2 if model else 0.5)
        low, high = (means - reach).min(axis=0), (means + reach).max(axis=0)
        if model:
            low = np.where(np.isfinite(model.low), model.low, low)
            high = np.where(np.isfinite(model.high), model.high, high)
        self.size, self._flat = high - low, len(low) == 1
        self.states = np.tile((low + high) / 2, (PIXELS**2, 1))
        shares = np.indices((PIXELS, PIXELS))[::-1].reshape(2, -1).T / (PIXELS - 1)
        self.states[:, :2] = low[:2] + shares[:, : len(low)] * self.size[:2]
        self._extent = (low[0], high[0], *((0, 1) if self._flat else (low[1], high[1])))

    def show(self, axes: Axes, title: str, values: Floats) -> None:
        """Draw a value for each state: as a curve in one dimension, and otherwise as an image."""
        if self._flat:
            axes.plot(self.states[:PIXELS, 0], values[:PIXELS])
            axes.set(title=title, xlabel="state[0]")
        else:
            axes.figure.colorbar(self._image(axes, title, values), ax=axes)

    def show_choices(self, axes: Axes, title: str, chosen: Ints, names: Labels) -> None:
        """Colour each state by the name that is chosen there."""
        self._image(axes, title, np.array([category_colour(i) for i in range(len(names))])[chosen])
        legend_of_names(axes, np.unique(chosen), names, loc="upper left", fontsize=8)

    def _image(self, axes: Axes, title: str, values: Floats) -> AxesImage:
        axes.set(title=title, xlabel="state[0]", ylabel="state[1]")
        axes.yaxis.set_visible(not self._flat)
        pixels = values.reshape(PIXELS, PIXELS, *values.shape[1:])
        return axes.imshow(pixels, origin="lower", extent=self._extent, aspect="auto")


def mixture_model_figure(model: MixtureModel, name: str) -> Figure:
    """Draw the likeliest observation, the best reward and the first belief over the states."""
    plane, figure = _plane_of(model), Figure(figsize=(14, 4.6), layout="constrained")
    sensor, reward, start = figure.subplots(1, 3)
    likeliest = model.sensor.probabilities(plane.states).argmax(axis=1)
    plane.show_choices(sensor, "the likeliest observation", likeliest, model.observation_names)
    best = np.max([each.density(plane.states) for each in model.reward], axis=0)
    plane.show(reward, "the best action's reward", best + model.base_reward)
    plane.show(start, "the first belief", model.start.density(plane.states))
    figure.suptitle(name, parse_math=False)
    return figure


def mixture_policy_figure(policy: MixturePolicy, name: str, model: MixtureModel | None) -> Figure:
    """Draw the policy's action and value at a narrow belief round each state."""
    plane = _plane_of(model) if model else _Plane(policy.means, policy.covariances, None)
    count, d = plane.states.shape
    covariances = np.broadcast_to(np.diag((BLUR * plane.size) ** 2), (count, 1, d, d))
    beliefs = Stack(np.ones((count, 1)), plane.states[:, None], covariances)
    rows = (policy._values(beliefs.take(part)) for part in np.split(np.arange(count), PIXELS))
    best, values = np.concatenate([(row.argmax(axis=1), row.max(axis=1)) for row in rows], axis=1)
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    names = model.action_names if model else Labels("action", policy.actions.max() + 1)
    plane.show_choices(left, "the action", policy.actions[best.astype(int)], names)
    plane.show(right, "the value", values + policy.base)
    title = f"{name}: {len(policy)} alpha functions, at a narrow belief round each state"
    figure.suptitle(title, parse_math=False)
    return figure


def _plane_of(model: MixtureModel) -> _Plane:
    return _Plane(model.start.means, model.start.covariances, model)
