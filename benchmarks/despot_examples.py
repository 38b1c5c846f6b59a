"""Runs the example programs of the C++ DESPOT, and reads their episodes in our models' terms."""

from __future__ import annotations

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.referees import HORIZON, Episode
from pomdp_planners.domains import large_rocksample, rocksample
from pomdp_planners.domains.tag import tag

SEED = 42  # from which it draws the rocks of 15 x 15
ROCKS = {7: rocksample.ROCKS, **large_rocksample.ROCKS}
SIZES = {"rocksample": 7, "rocksample-11": 11, "rocksample-15": 15}
OPTIONS = ["--nparticles", "100"]  # better than its 500 at 0.1 s; its own bounds are the best
END = "Total undiscounted reward"


def episodes(
    build: Path, name: str, count: int, step_time: float, more: list[str]
) -> Iterator[Episode]:
    """Yield each episode as it ends, while the program goes on."""
    example = "tag" if name == "tag" else "rock_sample"
    command = [build / "examples/cpp_models" / example / f"despot_{example}", *OPTIONS, *more]
    command += ["--runs", count, "--timeout", step_time, "--seed", SEED, "--simlen", HORIZON]
    if name in SIZES:
        command += ["--size", SIZES[name], "--number", len(ROCKS[SIZES[name]])]
    with tempfile.NamedTemporaryFile("r") as log, open(log.name, "w") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL
        )
        try:
            text = ""
            for _ in range(count):
                while END not in text:
                    running = process.poll() is None
                    text += log.read()
                    if END not in text:
                        if not running:
                            raise RuntimeError(f"{command[0]} ended early")
                        time.sleep(0.1)
                first, _, text = text.partition(END)
                yield parse(name, first)
        finally:
            process.kill()
            process.wait()


def parse(name: str, text: str) -> Episode:
    """Read one episode of the program's output."""
    start = text.split("Initial state:")[1].split("-----")[0]
    actions = [word.lower().replace(" ", "-") for word in re.findall(r"- Action = (.*)", text)]
    seen = re.findall(r"- Observation = (.*)", text)
    state: object
    if name == "tag":  # its map is ours upside down
        state, observations = _tag_state(start), [_tag_observation(words) for words in seen]
        actions = [{"north": "south", "south": "north"}.get(word, word) for word in actions]
    else:
        size = SIZES[name]
        good = _good_rocks(size, start, text)
        state = (size // 2) * 256 + good if size == 7 else [0, size // 2, good]
        names = ("good", "bad") if size == 7 else (large_rocksample.GOOD, large_rocksample.BAD)
        observations = [names[words == "Bad"] for words in seen]
    if len(actions) < HORIZON or "- Reward" not in text.split("- Action")[-1]:
        observations[-1] = None
    reward = float(re.findall(r"Total discounted reward = (\S+)", text)[0])
    return Episode(state, list(zip(actions, observations, strict=True)), reward)


def _tag_state(picture: str) -> int:
    cells = {mark: (x, y) for y, row in enumerate(picture.split()) for x, mark in enumerate(row)}
    return tag().state_names.index((cells.get("Q") or cells["R"], cells.get("Q") or cells["O"]))


def _tag_observation(words: str) -> object:
    place = re.findall(r"\d+", words)
    return (int(place[0]), 4 - int(place[1])) if place else "together"


def _good_rocks(size: int, picture: str, text: str) -> int:
    """Return a bit for each good rock, and check that the rocks lie where ours do."""
    rows = [re.findall(r"\d+[$X]|[.R] ", line) for line in picture.splitlines()]
    good = 0
    for y, row in enumerate(reversed([row for row in rows if row])):
        for x, mark in enumerate(row):
            if mark[0].isdigit():
                assert ROCKS[size][int(mark[:-1])] == (x, y), "the program has other rocks"
                good |= (mark[-1] == "$") << int(mark[:-1])
    if (0, size // 2) in ROCKS[size]:  # the robot hides it, until it samples it or moves
        rock = ROCKS[size].index((0, size // 2))
        waiting = re.split(r"- Action = (?:North|East|South)", text)[0]
        good |= bool(f"{rock}$" in text or "- Reward = 10" in waiting) << rock
    return good
