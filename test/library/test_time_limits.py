"""Time limits and cancels on slow and large models, by a clock that only the model's work moves."""

from copy import copy
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import three_rooms
from small_models import random_model

import pomdp_planners as pp
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.policies import cross_product
from pomdp_planners.policies.particle.edges import follow
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.solvers import base
from pomdp_planners.solvers.perseus.value_function import ValueFunction
from pomdp_planners.solvers.stopping import GRACE
from pomdp_planners.solvers.subtasks import Subtasks


class Clock:
    now = 0.0

    def slowed(self, function, seconds, rows=lambda *arguments: 1):
        def slow(*arguments, **more):
            self.now += seconds * rows(*arguments)
            return function(*arguments, **more)

        return slow

    def limits(self, kind, seconds):
        """The arguments of `solve` that end it so many seconds from now."""
        self.now = 0.0
        if kind == "time_limit":
            return {"time_limit": seconds}
        return {"cancel": lambda: self.now >= seconds}


@pytest.fixture
def clock(monkeypatch):
    made = Clock()
    monkeypatch.setattr(base, "time", SimpleNamespace(perf_counter=lambda: made.now))
    return made


either_way = pytest.mark.parametrize("kind", ["time_limit", "canceled"])


def slow_tiger(clock, seconds):
    def step(states, actions, rng):
        side, count = states[:, 0], len(states)
        heard = np.where(rng.random(count) < 0.85, side, 1 - side)
        listening, (reset, noise) = actions == 0, rng.integers(2, size=(2, count))
        rewards = np.where(listening, -1, np.where(actions - 1 == side, -100, 10))
        after, seen = np.where(listening, side, reset), np.where(listening, heard, noise)
        return after, seen, rewards, np.zeros(count, bool)

    return pp.GenerativeModel(
        start=lambda count, rng: rng.integers(2, size=(count, 1)),
        step=clock.slowed(step, seconds, lambda states, *_: len(states)),
        actions=["listen", "left", "right"],
        discount=0.95,
    )


def test_mcvi_finds_tigers_optimum_in_two_seconds_of_a_step_in_plain_python(clock):
    model, limits = slow_tiger(clock, 4e-6), clock.limits("time_limit", 2)
    solution = pp.MCVI().solve(model, progress=clock.slowed(base.quiet, 0.02), **limits)
    assert (clock.now <= 2, solution.stopped) == (True, "time_limit")
    graph, sounds = solution.policy, np.array([[0.0], [1.0]])
    edges = [[follow(graph.wiring, node, o)[0] for o in sounds] for node in range(len(graph))]
    exact = pp.PolicyGraph(graph.wiring.actions, edges).values(pp.open_model("tiger"))
    assert exact[graph.root].mean() == pytest.approx(19.37, abs=0.01)
    assert solution.value == pytest.approx(19.37, abs=1)


def slow_guess(clock, slow, seconds):
    """A real number's sign is to be guessed, from noisy looks."""

    def step(states, actions, rng):
        right = (states[:, 0] > 0) == (actions == 2)
        rewards = np.where(actions == 0, -1, np.where(right, 10, -10))
        return states, rng.normal(states[:, 0], 0.3), rewards, actions > 0

    functions = {
        "start": (lambda count, rng: rng.uniform(-1, 1, (count, 1)), lambda count, _: count),
        "step": (step, lambda states, *_: len(states)),
        "upper_bound": (lambda states: np.full(len(states), 10.0), len),
        "likelihood": (
            lambda states, seen: np.exp(-((seen - states[:, 0]) ** 2) / 0.18),
            lambda states, seen: len(states) * len(seen),
        ),
    }
    given = {
        name: clock.slowed(function, seconds * (name == slow), rows)
        for name, (function, rows) in functions.items()
    }
    return pp.GenerativeModel(actions=["look", "minus", "plus"], discount=0.9, **given)


@pytest.mark.parametrize(
    ("slow", "seconds"),
    [
        ("step", 2e-5),
        ("step", 1e-3),
        ("start", 1e-3),
        ("likelihood", 1e-4),
        ("upper_bound", 1e-3),
    ],
)
def test_mcvi_keeps_its_limit_whichever_function_is_slow(clock, slow, seconds):
    model = slow_guess(clock, slow, seconds)
    solution = pp.MCVI().solve(model, **clock.limits("time_limit", 2))
    assert (clock.now <= 2.04, solution.stopped) == (True, "time_limit")
    assert solution.policy.start(model).action() in model.action_names
    if seconds == 2e-5:
        assert solution.value > 5  # guessing blind gives 0


@pytest.mark.parametrize("when", [0, 0.3, 2, 3.2])
def test_mcvi_calls_the_model_little_after_a_cancel(clock, when):
    model = slow_tiger(clock, 5e-6)
    solution = pp.MCVI(max_descents=5).solve(model, **clock.limits("canceled", when))
    assert clock.now <= when + GRACE + 2 * 4096 * 5e-6
    assert (solution.value is None) == (when < 3)


@either_way
@pytest.mark.parametrize("seconds", [0.05, 0.5, 1.2, 2.5])
def test_sampled_perseus_makes_no_more_tables(clock, kind, seconds):
    targets = np.array([0.2, 0.5, 0.9])

    def tables(aim):
        misses = aim[0] - targets
        return np.eye(3), np.column_stack([misses < 0, misses >= 0]), -(misses**2)

    slow = clock.slowed(tables, 0.01)
    model = pp.ContinuousActionModel(tables=slow, low=[0], high=[1], discount=0.8)
    solution = pp.SampledPerseus().solve(model, **clock.limits(kind, seconds))
    assert (clock.now <= seconds + 0.011, solution.stopped) == (True, kind)
    assert -0.9 < solution.value < 0


@either_way
def test_ddp_ends_within_an_iteration_and_keeps_its_feedback(clock, kind, monkeypatch):
    call = clock.slowed(DifferentiableModel.call, 1e-4, lambda *given: len(given[3]))
    monkeypatch.setattr(DifferentiableModel, "call", call)
    model, times = pp.open_model("planar-corner"), []
    pp.DDP(max_iterations=2).solve(model, progress=lambda _: times.append(clock.now))
    seconds = times[2] + 0.1  # early in the second iteration on the real model
    solution = pp.DDP(max_iterations=2).solve(model, **clock.limits(kind, seconds))
    # Only a time limit makes the batches smaller.
    over = GRACE + 0.02 * seconds if kind == "time_limit" else times[3] - times[2]
    assert (clock.now < seconds + over, solution.stopped) == (True, kind)
    assert solution.policy.gains.any()


@either_way
def test_a_floors_subtasks_end_within_one(clock, kind):
    model = copy(pp.open_model("rooms"))
    model.subtasks = {name: copy(subtask) for name, subtask in model.subtasks.items()}
    for each in model.subtasks.values():
        each._step = clock.slowed(each._step, 2e-5, lambda states, *_: len(states))
    solution = pp.RegionSubtasks().solve(model, **clock.limits(kind, 1))
    assert (clock.now <= 1 + GRACE + 2 * 4096 * 2e-5, solution.stopped) == (True, kind)


def test_a_maps_subtasks_end_within_one(clock, monkeypatch):
    model = MapSolver(three_rooms()).solved.model
    monkeypatch.setattr(ValueFunction, "back_up", clock.slowed(ValueFunction.back_up, 1))
    solution = Subtasks().solve(model, **clock.limits("time_limit", 2))
    assert (clock.now, solution.policy, solution.stopped) == (2, {}, "time_limit")


@pytest.mark.parametrize(
    "solver", [pp.CirculantAscent, pp.ControllerAscent, pp.FixedStepAscent, pp.NonlinearProgramme]
)
def test_a_controllers_evaluation_goes_in_turns_that_change_nothing(clock, solver, monkeypatch):
    model = random_model(np.random.default_rng(0))
    solver = solver(nodes=3, restarts=1, threads=1, max_iterations=4)
    whole = solver.solve(model)
    monkeypatch.setattr(cross_product, "CALL_WORK", 0)  # as if the model were large
    monkeypatch.setattr(cross_product, "_solve", clock.slowed(cross_product._solve, 1))
    assert solver.solve(model).value == whole.value
    for seconds in (1, int(clock.now) // 2):
        solution = solver.solve(model, **clock.limits("time_limit", seconds))
        assert clock.now <= seconds + 2
        assert (solution.value is None) == (seconds == 1)
        assert (solution.value or -np.inf) <= solution.policy.start_value(model)


@pytest.mark.parametrize("solver", [pp.VBPOMDP, pp.GMPOMDP])
def test_the_set_up_of_mixtures_ends_within_a_block(clock, solver, monkeypatch):
    model = pp.open_model("colinear")
    slow = clock.slowed(Stack.overlaps, 1e-6, lambda own, means, _: len(own.weights) * len(means))
    monkeypatch.setattr(Stack, "overlaps", slow)
    solution = solver(components=500).solve(model, **clock.limits("time_limit", 1))
    assert (clock.now <= 1.3, solution.stopped) == (True, "time_limit")  # the fit alone takes 2.5
