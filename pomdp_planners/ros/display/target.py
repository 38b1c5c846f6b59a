"""This module draws the belief over a target, and what the newest statement did to it."""

from __future__ import annotations

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.plots import palette
from pomdp_planners.robot.people.target_tracker import Effect
from pomdp_planners.ros.conversions import pose_message
from pomdp_planners.ros.display.markers import clear_markers
from pomdp_planners.ros.display.shapes import label, plain, point_list
from pomdp_planners.world.geometry import Pose

MOST = 80  # components; more would hold up the tracker
FAINTEST = 0.01  # of the heaviest
DEVIATIONS = 1.5
NOTABLE = 1.1  # the factor by which a statement must change a weight, for it to be marked


def target_markers(belief: Mixture, effect: Effect | None, frame: str) -> MarkerArray:
    """Draw an ellipse for each heavy component, as opaque as it is heavy."""
    array, shares = clear_markers(frame), belief.weights / belief.weights.max()
    shown = np.argsort(-shares)[: min(MOST, int((shares >= FAINTEST).sum()))]
    variances, axes = np.linalg.eigh(belief.covariances[shown])
    sizes, yaws = 2 * DEVIATIONS * np.sqrt(variances), np.arctan2(axes[:, 1, 0], axes[:, 0, 0])
    for i, (across, along), yaw in zip(shown.tolist(), sizes.tolist(), yaws.tolist(), strict=True):
        disc = plain(frame, "mixture", Marker.CYLINDER, (across, along, 0.02), palette.BELIEF)
        disc.id, disc.color.a = i, 0.05 + 0.65 * float(shares[i])
        x, y = belief.means[i]
        disc.pose = pose_message(Pose(x, y, yaw))
        disc.pose.position.z = 0.04
        array.markers.append(disc)
    if effect:
        for space, changed, colour in (
            ("likelier", effect.factors > NOTABLE, palette.START),
            ("less likely", effect.factors < 1 / NOTABLE, palette.REVERSE),
        ):
            points = effect.means[changed]
            array.markers.append(
                point_list(frame, space, Marker.CUBE_LIST, points, (0.15, 0.15, 0.15), colour)
            )
        place = np.add(effect.pose[:2], (0, 0.5))
        array.markers.append(label(frame, "statement", place, str(effect.statement), 0.35))
    return array
