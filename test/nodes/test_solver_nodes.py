"""The real `solver_server`, solving model files with no map and no other node."""

import math
from functools import partial

import pytest
from action_msgs.msg import GoalStatus
from ros_helpers import ending, running
from small_models import TIGER, exact_tiger_value

from pomdp_planners import load_policy, open_model
from pomdp_planners.errors import ErrorCode


@pytest.fixture(scope="module")
def ros(tmp_path_factory):
    others = ("executor", "belief_tracker", "sim_base")
    with running(tmp_path_factory.mktemp("solver"), without=others) as observer:
        yield observer


@pytest.fixture
def send(ros):
    return partial(ros.start, "solve_model")


def test_a_file_is_solved(ros, send, tmp_path):
    (file := tmp_path / "tiger.pomdp").write_text(TIGER)
    status, result = ending(ros, send(model=str(file)))
    assert (status, result.error_code, result.converged) == (GoalStatus.STATUS_SUCCEEDED, 0, True)
    assert result.value == pytest.approx(exact_tiger_value(), rel=1e-3)
    assert len(load_policy(result.policy_file, open_model("tiger"))) == result.size
    result = ending(ros, send(model="tiger", solver="qmdp", discount=0.0))[1]
    assert math.isnan(result.value)
    assert result.upper_bound == pytest.approx(-1)


def test_a_goal_ends_at_its_precision_and_says_why_it_stopped(ros, send):
    result = ending(ros, send(model="tiger", precision=30.0))[1]
    assert (result.converged, result.stopped) == (True, "precision")
    assert 0.001 < result.upper_bound - result.value <= 30
    result = ending(ros, send(model="tag", options=["max_stages=2"]))[1]
    assert (result.converged, result.stopped) == (False, "work_limit")
    assert "precision" in ending(ros, send(model="tiger", precision=-1.0))[1].error_msg


@pytest.mark.parametrize(
    ("name", "options"), [("exposure-l", ["max_descents=20"]), ("planar-corner", [])]
)
def test_mcvi_and_ddp_are_served(ros, send, name, options):
    result = ending(ros, send(model=name, options=options))[1]
    policy = load_policy(result.policy_file, model := open_model(name))
    assert (result.error_code, result.size) == (0, len(policy))
    assert result.value == pytest.approx(policy.start_value(model), rel=0.01)


def test_a_cancel_keeps_the_best_policy_and_lets_the_next_goal_in(ros, send):
    heard = []
    slow = send(heard.append, model="rocksample", time_limit=600.0)
    ros.wait(lambda: heard and heard[-1].value > 10, "progress")
    waiting = send(model="tiger", horizon=1)
    slow.cancel()
    status, result = ending(ros, slow)
    assert (status, result.error_code) == (GoalStatus.STATUS_CANCELED, ErrorCode.CANCELED)
    stored = load_policy(result.policy_file).start_value(open_model("rocksample"))
    assert stored == pytest.approx(result.value, rel=1e-12)
    assert stored > 10
    assert ending(ros, waiting)[1].value == pytest.approx(-1)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"model": "/nowhere/m.pomdp"}, "cannot be read"),
        ({"model": ""}, "model must name"),
        ({"model": "tiger", "discount": 1.0}, "--horizon"),
        ({"model": "tiger", "options": ["plian=true"]}, "did you mean 'plain'"),
        ({"model": "tiger", "time_limit": math.nan}, "time_limit"),
    ],
)
def test_a_refusal_names_its_cause(ros, send, fields, cause):
    status, result = ending(ros, send(**fields))
    assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, ErrorCode.INVALID_INPUT)
    assert cause in result.error_msg
