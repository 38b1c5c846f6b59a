"""Online search against the C++ DESPOT and pomdp-py; its step times and its memory."""

from __future__ import annotations

import argparse
import random
import time
from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import Any
from unittest.mock import Mock

import numpy as np
import psutil
from numba import njit
from scipy import stats

from benchmarks import despot_examples
from benchmarks.measuring import print_table
from benchmarks.referees import Episode, Referee, RockReferee, TabularReferee
from pomdp_planners import DESPOT, GenerativeModel, Heuristics, evaluate, open_model
from pomdp_planners.domains.large_rocksample import large_rocksample
from pomdp_planners.domains.tiger import tiger

MODELS = ["tag", "rocksample", "rocksample-11", "rocksample-15"]
STEP_TIME = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("build", nargs="?", type=Path, help="the C++ DESPOT's build folder")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS)[:-1])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--episodes", type=int, default=40, help="of each model, in rewards")


def run(arguments: argparse.Namespace) -> None:
    for part in arguments.parts:
        PARTS[part](arguments)


def rewards(arguments: argparse.Namespace) -> None:
    columns = ["Model", "Ours", "C++ DESPOT", "Difference", "Plain means", "Preparation, s"]
    title = f"Discounted reward at {STEP_TIME} s a step, a core each, {arguments.episodes} episodes"
    rows = (_race(name, arguments.build, arguments.episodes) for name in arguments.models)
    print_table(title, [*columns, "99% of steps, s"], rows)


def _race(name: str, build: Path | None, count: int) -> list[object]:
    """Ours follows one episode behind the C++ program, from the same true states."""
    referee, policy = _referee(name), DESPOT(step_time=STEP_TIME, threads=1)
    rng, ours, theirs = np.random.default_rng(0), [], []
    if build:
        for episode in despot_examples.episodes(build, name, count, STEP_TIME, []):
            theirs.append(episode)
            ours.append(referee.play(policy, episode.state, rng))
    else:
        ours = _play(referee, policy, count)
    own, other = (_adjusted(referee, episodes) for episodes in (ours, theirs))
    plain = ", ".join(_interval([each.reward for each in side]) for side in (ours, theirs) if side)
    versus = [_interval(other), _interval(own - other)] if build else ["", ""]
    work = policy.statistics
    times = f"{work.preparation_seconds:.1f}", f"{work.step_time():.4f}"
    return [name, _interval(own), *versus, plain, *times]


def unaided(arguments: argparse.Namespace) -> None:
    count, rows = max(arguments.episodes // 3, 2), []
    for name in arguments.models:
        referee = _referee(name)
        if isinstance(referee, RockReferee):
            referee.model = _without_heuristics(referee.model)
        episodes = _play(referee, DESPOT(step_time=STEP_TIME, preparation=0), count)
        rows.append([name, _interval(_adjusted(referee, episodes))])
    title = f"With no offline policy and no Heuristics, on both cores, {count} episodes"
    print_table(title, ["Model", "Discounted reward"], rows)


def pomcp(arguments: argparse.Namespace) -> None:
    if not arguments.build:
        raise SystemExit("the part pomcp needs the C++ DESPOT's build folder")

    def row(name: str) -> Iterator[object]:
        yield name
        referee = _referee(name)
        for solver in ("DESPOT", "POMCP"):
            settings = arguments.build, name, arguments.episodes, STEP_TIME, ["--solver", solver]
            yield _interval(_adjusted(referee, list(despot_examples.episodes(*settings))))

    title = f"The C++ programs' two algorithms, {arguments.episodes} episodes"
    print_table(title, ["Model", "DESPOT", "POMCP"], map(row, arguments.models))


def speed(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for size in (7, 11):
            rocks = despot_examples.ROCKS[size]
            theirs, model = _pomdp_py_speed(size, rocks), large_rocksample(size, rocks)
            yield [f"{size} x {size}", "pomdp-py's POMCP", *(f"{x:,.0f}" for x in theirs), ""]
            for words, own in (("rollouts", _without_heuristics(model)), ("heuristics", model)):
                policy = DESPOT(step_time=STEP_TIME, threads=1)
                evaluate(own, policy, episodes=3, horizon=8)
                work = policy.statistics
                ours = np.array([work.simulations, work.model_steps]) / work.seconds
                ratios = " and ".join(f"{ratio:.0f}" for ratio in ours / theirs)
                yield ["", f"Ours, with {words}", *(f"{x:,.0f}" for x in ours), ratios]

    columns = ["RockSample", "Search", "Simulations a second", "Model steps a second"]
    print_table("Speed on one core", [*columns, "Times pomdp-py's"], rows())


def _pomdp_py_speed(size: int, rocks: Any) -> tuple[float, float]:
    """With the settings of its own example, and a step's time that hides its overheads."""
    import pomdp_py
    from pomdp_py.problems.rocksample import rocksample_problem as theirs

    random.seed(0)
    state = theirs.State((0, size // 2), tuple(theirs.RockType.random() for _ in rocks), False)
    places = {place: number for number, place in enumerate(rocks)}

    def plan(counting: bool) -> tuple[int, int, float]:
        belief = theirs.init_particles_belief(len(rocks), 200, state)
        agent = theirs.RockSampleProblem(size, len(rocks), state, places, belief).agent
        counter = Mock(wraps=agent.transition_model.sample)
        if counting:
            agent.transition_model.sample = counter
        planner = pomdp_py.POMCP(
            max_depth=30,
            discount_factor=0.95,
            planning_time=2.0,
            exploration_const=5,
            rollout_policy=agent.policy_model,
            num_visits_init=1,
        )
        began = time.perf_counter()
        planner.plan(agent)
        return planner.last_num_sims, counter.call_count, time.perf_counter() - began

    (counted, steps, _), (simulations, _, seconds) = plan(True), plan(False)
    return simulations / seconds, simulations / seconds * steps / counted


def steps(arguments: argparse.Namespace) -> None:
    def times() -> Iterator[list[object]]:
        models = {name: open_model(name) for name in arguments.models}
        for name, model in (models | {"Tiger in plain Python": _python_tiger()}).items():
            policy, seed = DESPOT(step_time=STEP_TIME), 0
            while policy.statistics.steps < 150:
                evaluate(model, policy, episodes=2, horizon=40, seed=(seed := seed + 1))
            work = policy.statistics
            late = (f"{work.step_time(share) / STEP_TIME - 1:+.1%}" for share in (0.99, 1))
            yield [name, work.steps, *late, f"{work.simulations_per_second:,.0f}"]

    columns = ["Model", "Steps", "99th percentile", "Slowest", "Simulations a second"]
    print_table(f"Overrun of {STEP_TIME} s, on both cores", columns, times())
    models = {"Tiger's tables": tiger(), "Tiger in plain Python": _python_tiger()}
    models["Tiger, compiled"] = _python_tiger(compiled=True)
    rows = ([name, *_memory(model)] for name, model in models.items())
    print_table(
        "Resident MB in one run, at 2 ms a step", ["Model", "1,000", "5,000", "10,000"], rows
    )


def _memory(model: Any) -> Iterator[str]:
    run, rng = DESPOT(step_time=0.002).start(model), np.random.default_rng(0)
    for step in range(1, 10_001):
        seen = int(rng.integers(2))
        run.observe(run.action(), getattr(model, "observation_names", range(2))[seen])
        if step in (1000, 5000, 10_000):
            yield f"{psutil.Process().memory_info().rss / 1e6:.1f}"


def _python_tiger(*, compiled: bool = False) -> GenerativeModel:
    def step(side: int, action: int, rng: np.random.Generator) -> tuple[int, int, float, bool]:
        if action == 0:
            return side, side if rng.random() < 0.85 else 1 - side, -1.0, False
        return int(rng.random() < 0.5), 0, -100.0 if action == side + 1 else 10.0, False

    return GenerativeModel(
        start=lambda rng: int(rng.integers(2)),
        step=njit(step) if compiled else step,
        actions=range(3),
        discount=0.95,
    )


def _referee(name: str) -> Referee:
    model: Any = open_model(name)
    if isinstance(model, GenerativeModel):
        return RockReferee(model, despot_examples.SIZES[name])
    return TabularReferee(model)


def _without_heuristics(model: GenerativeModel) -> GenerativeModel:
    bare = copy(model)
    bare._heuristics = Heuristics()
    return bare


def _play(referee: Referee, policy: DESPOT, count: int) -> list[Episode]:
    rng = np.random.default_rng(0)
    return [referee.play(policy, referee.first_state(rng), rng) for _ in range(count)]


def _adjusted(referee: Referee, episodes: list[Episode]) -> Any:
    return np.array([referee.adjusted(episode) for episode in episodes])


def _interval(values: Any) -> str:
    return f"{np.mean(values):.2f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.2f}"


PARTS = {"rewards": rewards, "unaided": unaided, "speed": speed, "steps": steps, "pomcp": pomcp}
