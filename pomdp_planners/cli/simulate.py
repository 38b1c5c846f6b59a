"""The command `simulate` runs the closed loop many times, without ROS."""

from __future__ import annotations

from argparse import Namespace

from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.cli.scene import open_scene
from pomdp_planners.sim.episode import run_episodes, summarise
from pomdp_planners.sim.measures import in_words


def run(arguments: Namespace) -> Answer:
    """Run the episodes, and report their figures and each failure."""
    scene, total = open_scene(arguments)[0], arguments.episodes
    with progress_bar() as show:
        trials = run_episodes(
            scene,
            total,
            progress=lambda p: show(f"solving: {p.done} of {p.total}", p.done, p.total),
            finished=lambda done: show(f"episodes: {done} of {total}", done, total),
        )
    data = summarise(scene, trials)
    lines = [
        f"{data['success_rate']:.1%} of {total} episodes succeeded, with {data['contacts']} "
        f"contacts, in {data['mean_time']:.1f} s on average. {scene.figures(trials)[1]}".strip(),
        in_words(data, total),
    ]
    for trial in (trial for trial in trials if not trial.success):
        where = ", ".join(
            f"{name} {_numbers(value)}"
            for name, value in {"start": trial.start, **trial.label}.items()
        )
        lines.append(f"Failed after {trial.trip.seconds:.0f} s ({where}): {trial.failure}")
    return Answer(data, "\n".join(filter(None, lines)), failed=not data["success_rate"])


def _numbers(value: object) -> str:
    return " ".join(f"{x:.2f}" for x in value) if isinstance(value, tuple | list) else str(value)
