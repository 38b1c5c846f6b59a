"""This benchmark measures DDP against L-BFGS, its policies under noise, and docking."""

from __future__ import annotations

import math
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from benchmarks.measuring import print_table
from benchmarks.real_maps import figures_of, homes, solver_for
from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.domains import hand_eye as eye
from pomdp_planners.domains import planar_navigation as planar
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.policies.feedback import simulate_feedback
from pomdp_planners.sim.dock import DockScene, DockTruth
from pomdp_planners.sim.episode import Episode
from pomdp_planners.solvers.base import Progress
from pomdp_planners.solvers.ddp import DDP
from pomdp_planners.solvers.ddp.expansion import expand
from pomdp_planners.solvers.ddp.plans import action_scale, first_plan, roll_out
from pomdp_planners.world.robot_spec import RobotSpec

PARTS = ("speed", "runs", "dock")
SAME = 1e-3  # a cost within this part of DDP's last is the same
PATIENCE = 40.0  # s for L-BFGS's last stage
RESTARTS = 10
REPEATS = 3  # of each timing, of which the quickest counts
NEARBY = (0, -2, -1, 1, 2)  # steps more than a domain's own
HORIZONS = (18, 36, 72, 144, 288)
TOLD = "straight, told its pose"
DOCKINGS = [
    *(("marked", policy) for policy in ("ddp", "straight", TOLD)),
    *(("unmarked", policy) for policy in ("ddp", "straight")),
]

Log = list[tuple[float, float]]  # seconds and costs


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--episodes", type=int, default=100, help="of docking")
    parser.add_argument("--seed", type=int, default=0)


def run(arguments: Namespace) -> None:
    if "speed" in arguments.parts:
        columns = [
            "Domain",
            "Cost",
            "L-BFGS's",
            "Solving, s",
            "To the same cost, s",
            "L-BFGS, s",
            "Ratio",
            "At five horizons",
        ]
        print_table("Solving", columns, _race())
        print_table("The horizon", ["Steps", "An iteration, ms", "Iterations", "Cost"], _horizons())
    if "runs" in arguments.parts:
        columns = ["Domain", "Policy", "Reward", "Final error", "Touched the side wall"]
        print_table(f"{arguments.runs} noisy runs", columns, _runs(arguments))
    if "dock" in arguments.parts:
        columns = [
            "Map",
            "Goal",
            "Policy",
            "Success",
            "Median, mm",
            "95%, mm",
            "Contacts",
            "Time, s",
        ]
        print_table(f"{arguments.episodes} dockings", columns, _docks(arguments))


def cost_and_gradient(space: BeliefSpace, varying: Mask, actions: Floats) -> tuple[float, Floats]:
    """Return a plan's cost and its gradient, by the adjoint equations on DDP's Jacobians."""
    plan, size = roll_out(space, actions[None])[0]._replace(varying=varying), int(varying.sum())
    terms, gradient = expand(space, plan, 0), np.empty_like(actions)
    later = terms.cost_gradients[-1, :size]
    for t in reversed(range(len(actions))):
        later, gradient[t] = np.split(terms.cost_gradients[t] + terms.jacobians[t] @ later, [size])
    return plan.cost, gradient


def _lbfgs(model: DifferentiableModel, target: float) -> Log:
    """Run L-BFGS until it reaches the target, gives up, or its time is up."""
    began, scale, log = time.perf_counter(), action_scale(model), []
    point = (model.guess / scale).ravel()
    bounds = np.tile(np.column_stack([model.low, model.high]) / scale[:, None], (model.horizon, 1))

    def objective(x: Floats, space: BeliefSpace, varying: Mask) -> tuple[float, Floats]:
        cost, gradient = cost_and_gradient(space, varying, x.reshape(model.guess.shape) * scale)
        if space.model is model:
            log.append((time.perf_counter() - began, cost))
            if cost <= target or log[-1][0] - log[0][0] > PATIENCE:
                raise TimeoutError
        return cost, (gradient * scale).ravel()

    with suppress(TimeoutError):
        for stage in (*model.easier, *[model] * RESTARTS):  # it gives up at a kink
            options = {"ftol": 1e-13 if stage is model else 1e-5, "gtol": 1e-9, "maxcor": 30}
            space = BeliefSpace(stage)
            varying = first_plan(space, point.reshape(model.guess.shape) * scale).varying
            settings = {"args": (space, varying), "jac": True, "bounds": bounds, "options": options}
            point = minimize(objective, point, **settings).x
    return log


def _ddp(model: DifferentiableModel) -> tuple[float, Log]:
    """Return DDP's seconds, and the part of its log that is of the last stage."""
    log, began = [], time.perf_counter()
    solution = DDP().solve(model, progress=lambda p: log.append((time.perf_counter() - began, p)))
    return solution.seconds, [(when, -p.value) for when, p in log if p.value is not None]


def _race() -> Iterator[list[object]]:
    """Either may end in another local optimum after the least change, so it is run at several."""
    domains: list[tuple[str, Callable[..., DifferentiableModel], int]] = [
        ("planar-navigation", planar.PlanarNavigation, planar.STEPS),
        ("planar-corner", planar.corner, planar.STEPS),
        ("hand-eye", eye.hand_eye, eye.STEPS),
    ]
    for name, make, steps in domains:
        results = [_compare(make(horizon=steps + more)) for more in NEARBY]
        ratios, own = [theirs / ours for *_, ours, theirs in results], results[0]
        yield [
            name,
            *(f"{x:.4g}" for x in own[:2]),
            *(f"{x:.2f}" for x in own[2:]),
            f"{ratios[0]:.1f}",
            f"{np.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})",
        ]


def _compare(model: DifferentiableModel) -> list[float]:
    """Return the two last costs, DDP's seconds, and when each came to the higher of those costs."""
    seconds, ours = zip(*(_ddp(model) for _ in range(REPEATS)), strict=True)
    theirs = [_lbfgs(model, ours[0][-1][1] * (1 + SAME))]
    costs = [min(cost for _, cost in logs[0]) for logs in (ours, theirs)]
    target = max(costs) * (1 + SAME)
    theirs += [_lbfgs(model, target) for _ in range(REPEATS - 1)]
    times = [
        min(when for log in logs for when, cost in log if cost <= target) for logs in (ours, theirs)
    ]
    return [*costs, min(seconds), *times]


def _horizons() -> Iterator[list[object]]:
    for horizon in HORIZONS:
        log: list[Progress] = []
        solution = DDP().solve(planar.PlanarNavigation(horizon=horizon), progress=log.append)
        cost = -(solution.value or 0)
        yield [horizon, f"{1e3 * solution.seconds / len(log):.0f}", len(log), f"{cost:.2f}"]


def _runs(arguments: Namespace) -> Iterator[list[object]]:
    for name, model in (
        ("planar-navigation", planar.PlanarNavigation()),
        ("hand-eye", eye.hand_eye()),
    ):
        policy = DDP().solve(model).policy
        policies = {
            "ddp": policy,
            "by the nearest belief": policy.executed(nearest=True),
            "open loop": policy.executed(feedback=False),
            "ignoring uncertainty": DDP(certain=True).solve(model).policy,
        }
        if model.constrained:
            policies["on 300 particles"] = policy.executed(particles=300)
        for label, each in policies.items():
            rewards, states = simulate_feedback(
                model, each, arguments.runs, np.random.default_rng(arguments.seed)
            )
            last = states[:, -1]
            if model.constrained:
                misses = last - planar.TARGET
                touched = f"{np.mean(states[..., 0].min(axis=1) < 1e-6):.0%}"
            else:
                misses, touched = last[:, 2:6] - np.tile(last[:, 6:8], 2), ""
            errors = np.hypot(*misses.reshape(-1, 2).T).reshape(len(last), -1).mean(axis=1)
            yield [name, label, _mean(rewards, 1), _mean(errors, 3), touched]
    places = policy.means.reshape(len(policy.means), -1, 2)
    apart = np.hypot(*(places[:, 1] - places[:, 2]).T) > 1
    gaps = [
        f"{np.hypot(*(places[apart, hand] - places[apart, 0]).T).min():.2f}" for hand in eye.HANDS
    ]
    print(f"\nWhile the hands are over 1 apart, the eye comes within {' and '.join(gaps)} of them.")


def _mean(values: Floats, digits: int) -> str:
    return f"{values.mean():.{digits}f} ± {1.96 * values.std() / math.sqrt(len(values)):.{digits}f}"


class _ToldTruth(DockTruth):
    """This tells the tracker the exact pose once, as the robot first meets the goal's detector."""

    _told = False

    def step(self, episode: Episode) -> None:
        if not self._told and episode.task.guard.senses and episode.task.guard.senses.goal:
            self._told = True
            episode.tracker.reset(episode.base.pose, 1e-8 * np.eye(3))


class _ToldScene(DockScene):
    """This shows the error that is left to a robot that could sense no better."""

    def draw(self, rng: np.random.Generator) -> DockTruth:
        return _ToldTruth(**vars(super().draw(rng)))


def _docks(arguments: Namespace) -> Iterator[list[object]]:
    for name, path in homes().items():
        maps = solver_for(path, RobotSpec(minimal_sensors=True))
        for goal, policy in DOCKINGS:
            kind = _ToldScene if policy == TOLD else DockScene
            scene = kind(
                maps=maps,
                baseline=policy != "ddp",
                unmarked=goal == "unmarked",
                seed=arguments.seed,
            )
            found = figures_of(scene, arguments.episodes)
            errors = (f"{1e3 * found[key]:.0f}" for key in ("median_error", "error_p95"))
            success, seconds = f"{found['success_rate']:.0%}", f"{found['mean_time']:.0f}"
            yield [name, goal, policy, success, *errors, found["contacts"], seconds]
