"""What every solver in the catalogue promises, for each kind of model that it is listed for."""

import threading
from dataclasses import FrozenInstanceError, fields
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from scenes import three_rooms
from smooth_models import linear

import pomdp_planners as pp
from pomdp_planners.catalog import SOLVERS, solver_class
from pomdp_planners.domains.indoors import PLANS, IndoorModel
from pomdp_planners.policies.kinds import MODELS, kind_of_model
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.solvers.subtasks import top_level

LITTLE_WORK = {  # each solver takes those that it has
    "max_stages": 3,
    "max_iterations": 3,
    "max_descents": 2,
    "beliefs": 20,
    "components": 10,
    "likelihood_size": 10,
    "nodes": 2,
    "restarts": 2,
    "starts": 2,
    "particles": 16,
    "trials": 10,
    "attempts": 1,
}
DOMAINS = {
    "tabular": "tiger",
    "continuous": "ctrc",
    "mixture": "colinear",
    "generative": "corridor",
}
TWO_ROOMS = """
#########
#   #   #
#AA c BB#
#AA # BB#
#########
"""
LISTED = [(name, kind) for name, algorithm in SOLVERS.items() for kind in algorithm.classes]

pytestmark = pytest.mark.parametrize(("name", "kind"), LISTED)


@cache
def model_of(kind):
    if kind == "map":
        return MapSolver(three_rooms()).solved.model
    if kind == "partitioned":
        with patch.dict(PLANS, small=TWO_ROOMS):
            return IndoorModel("small", 1, 2)
    return linear() if kind == "differentiable" else pp.open_model(DOMAINS[kind])


def solver_of(name, kind):
    chosen = solver_class(name, kind)
    own = {field.name for field in fields(chosen)}
    return chosen(**{key: value for key, value in LITTLE_WORK.items() if key in own})


@cache
def solved(name, kind):
    """The solution, and each report with the thread that made it."""
    reports = []
    solution = solver_of(name, kind).solve(
        model_of(kind), seed=1, progress=lambda p: reports.append((p, threading.get_ident()))
    )
    return solution, reports


def contents(policy, kind, path):
    """The arrays of its file, or of a map's subtasks."""
    if kind == "map":
        return {gate: (way.policy.vectors, way.seconds) for gate, way in policy.items()}
    pp.save_policy(policy, path, model_of(kind))
    with np.load(path) as arrays:
        return dict(arrays)


def check_runs(policy, kind):
    model = model_of(kind)
    with pytest.raises(pp.InputError):
        policy.start(model_of("tabular" if kind == "mixture" else "mixture"))
    run = policy.start(model, seed=1)
    if hasattr(model, "observation_names"):
        seen = model.observation_names[0]
    elif kind == "continuous":
        seen = int((model.start @ model.checked_tables(run.action())[1]).argmax())
    else:
        seen = np.zeros(model.readings)
    run.observe(run.action(), seen)
    if hasattr(model, "action_names"):
        assert run.action() in model.action_names
    else:
        assert np.all((model.low <= run.action()) & (run.action() <= model.high))


def test_it_is_a_frozen_solver_with_a_public_name(name, kind):
    solver = solver_class(name, kind)()
    assert isinstance(solver, pp.Solver)
    assert solver.unit
    with pytest.raises(FrozenInstanceError):
        setattr(solver, fields(solver)[0].name, 1)
    if kind != "map":
        assert kind_of_model(model_of(kind)) == kind
        assert {type(solver).__name__, solver.makes.__name__} <= set(pp.__all__)


def test_it_reports_its_progress_and_gives_a_policy_that_runs(name, kind):
    solver, model = solver_of(name, kind), model_of(kind)
    solution, reports = solved(name, kind)
    assert isinstance(solution.policy, solver.makes)
    assert {(type(p), thread) for p, thread in reports} == {(pp.Progress, threading.get_ident())}
    assert [p.done for p, _ in reports] == sorted(p.done for p, _ in reports)
    if solution.value is not None and solution.upper_bound is not None:
        assert solution.value <= solution.upper_bound
    if kind == "map":
        ways = (solution.policy[gate] for gate in range(len(model.gates)))
        run = top_level(model, (*ways, solver.for_goal(model, 0))).start(model.flat)
        assert 0 <= run.action() < model.flat.actions
    else:
        check_runs(solution.policy, kind)


def test_one_seed_and_work_limit_give_one_result(name, kind, tmp_path):
    first, again = solved(name, kind)[0], solver_of(name, kind).solve(model_of(kind), seed=1)
    assert (again.value, again.upper_bound) == (first.value, first.upper_bound)
    np.testing.assert_equal(*(contents(s.policy, kind, tmp_path / "p.npz") for s in (first, again)))


@pytest.mark.parametrize(
    "stop", [{"cancel": lambda: True}, {"time_limit": 0}], ids=["cancel", "time"]
)
def test_stopped_at_once_it_gives_what_it_has(name, kind, stop):
    solver = solver_of(name, kind)
    solution = solver.solve(model_of(kind), seed=np.random.default_rng(0), **stop)
    assert not solution.converged
    assert solution.stopped == ("canceled" if "cancel" in stop else "time_limit")
    if name != "subtasks":
        check_runs(solution.policy, kind)
    else:  # half a chain leads nowhere, so this gives only the subtasks that it finished
        assert (len(solution.policy), solution.value) == (0, None)


def test_canceled_at_its_first_report_it_keeps_that_work(name, kind):
    reports = []
    solution = solver_of(name, kind).solve(
        model_of(kind), progress=reports.append, cancel=lambda: any(p.done for p in reports)
    )
    if name != "subtasks":
        check_runs(solution.policy, kind)
    else:
        assert (len(solution.policy) > 0, reports[-1].done, solution.converged) == (True, 1, False)


def test_it_refuses_the_kinds_of_model_that_it_is_not_listed_for(name, kind):
    solver = solver_of(name, kind)
    for other in (*MODELS, "map"):
        if SOLVERS[name].classes.get(other) != SOLVERS[name].classes[kind]:
            given = type(model_of(other)).__name__
            with pytest.raises(pp.InputError, match=f"{type(solver).__name__} solves .*a {given}$"):
                solver.solve(model_of(other))
