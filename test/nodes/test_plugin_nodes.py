"""The real `solver_server`, with another package's domain, solver and kind of policy."""

import os

import pytest
from plugin_packages import MACHINE_VALUE, install_example
from ros_helpers import ending, running

import pomdp_planners as pp


def test_solve_model_serves_the_example_package(tmp_path, monkeypatch):
    site = install_example(tmp_path)
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    with running(tmp_path, without=("executor", "belief_tracker", "sim_base")) as ros:
        goal = ros.start(
            "solve_model", model="machine", solver="reactive", options=["max_sweeps=9"]
        )
        result = ending(ros, goal)[1]
        policy = pp.load_policy(result.policy_file, model := pp.open_model("machine"))
    assert (result.error_code, result.converged, result.size) == (0, True, 3)
    assert result.value == policy.start_value(model) == pytest.approx(MACHINE_VALUE)
