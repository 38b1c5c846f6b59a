"""Makes the README's animation: `./run exec python docs/animate.py`.

It runs a pursuit through the real nodes, and draws the markers that they publish for RViz.
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse
from PIL import Image
from visualization_msgs.msg import MarkerArray

from pomdp_planners.plots import palette
from pomdp_planners.plots.maps import draw_grid
from pomdp_planners.resources import find_map
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.readings import pose_from
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners.ros.nodes import node_parameters
from pomdp_planners.ros.observer import Observer
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.map_files import load_map
from pomdp_planners.world.room_files import room_hints_for

HOUSE, START = find_map("house"), Pose(1.6, 7.0, -1.2)
PERSON = {"start": [12.4, 2.2], "speed": 0.3, "pause": 5.0, "statement_period": 8.0}
TOPICS = ("markers/target", "markers/path", "markers/belief")
STEP, FRAME_MS = 0.5, 100  # simulated seconds between two frames, and how long each is shown


def record() -> list[dict[str, Any]]:
    nodes = node_parameters(HOUSE, use_sim_time=True, initial_pose=START, simulated_start=START)
    nodes["sim_base"] |= {"person": PERSON, "timing": {"speedup": 2.0}}
    newest: dict[str, Any] = {}
    frames: list[dict[str, Any]] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalStack(nodes, Path(folder)) as stack,
        Observer(stack) as ros,
    ):
        ros.wait_until_ready()
        ros.start("solve_intercept").wait()
        for topic in TOPICS:
            ros.node.create_subscription(
                MarkerArray, topic, lambda m, topic=topic: newest.update({topic: m.markers}), 1
            )
        goal = ros.start("intercept", time_limit=120)
        ros.wait(lambda: len(newest) == len(TOPICS) and ros.walk, "the markers")
        while not goal.result:
            now = ros.truth[-1][0]
            markers = [marker for topic in TOPICS for marker in newest[topic]]
            frames.append({"markers": markers, "track": ros.truth[:], "person": ros.walk[-1][1:]})
            ros.wait(lambda now=now: ros.truth[-1][0] >= now + STEP, "simulated time")
        goal.wait()
    return frames


def draw_marker(axes: Axes, marker: Any) -> Artist | None:
    colour = marker.color.r, marker.color.g, marker.color.b, marker.color.a
    x, y, yaw = pose_from(marker.pose)
    if marker.action != marker.ADD:
        return None
    if marker.type == marker.CYLINDER:
        size = marker.scale.x, marker.scale.y
        return axes.add_patch(Ellipse((x, y), *size, angle=np.degrees(yaw), fc=colour, zorder=2))
    if marker.type == marker.LINE_STRIP:
        line = [(point.x, point.y) for point in marker.points]
        width = 55 * marker.scale.x
        return axes.add_collection(LineCollection([line], colors=[colour], lw=width, zorder=7))
    if marker.type == marker.TEXT_VIEW_FACING:
        box = {"boxstyle": "round", "fc": "white", "ec": palette.BELIEF}
        return axes.text(x, y, f'"{marker.text}"', ha="center", bbox=box, zorder=9, clip_on=True)
    return None


def main() -> None:
    maps, images = MapSolver(load_map(HOUSE), hints=room_hints_for(HOUSE)), []
    canvas = FigureCanvasAgg(figure := Figure(figsize=(8, 5), dpi=90))
    axes = figure.add_axes((0, 0, 1, 1))
    draw_grid(axes, maps.grid, maps.plan)
    axes.set_axis_off()
    for frame in record():
        track = np.array(frame["track"])
        drawn = [
            *(draw_marker(axes, marker) for marker in frame["markers"]),
            *axes.plot(*track[:, 1:3].T, ":", color=palette.INK, lw=1),
            axes.add_patch(Circle(frame["person"], 0.16, fc=palette.GOAL, ec="white", zorder=8)),
        ]
        canvas.draw()
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
        for artist in filter(None, drawn):
            artist.remove()
    sample = Image.fromarray(np.vstack([np.asarray(image) for image in images[::8]]))
    colours = sample.quantize(96, Image.Quantize.FASTOCTREE)
    first, *rest = (image.quantize(palette=colours, dither=Image.Dither.NONE) for image in images)
    times = [FRAME_MS] * len(rest) + [15 * FRAME_MS]
    out = Path(__file__).with_name("run.gif")
    first.save(out, save_all=True, append_images=rest, duration=times, loop=0, optimize=True)


if __name__ == "__main__":
    main()
