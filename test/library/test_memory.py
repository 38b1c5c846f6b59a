"""Too little memory is a refusal that gives the need."""

import json
import re
import subprocess
import sys
import tracemalloc
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pytest

from pomdp_planners import InputError, Solver, load_model, load_policy, save_policy, with_horizon
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.numerics import memory
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.solving import Job
from pomdp_planners.ros.solver_jobs import ModelProblem

CASES = Path(__file__).parents[1] / "data" / "cases"
MODEL = "discount: 0.9 states: {} actions: {} observations: {} T: * {} O: * uniform R: *:*:*:{} 1"
LAYOUTS = {
    "0::/job/step": ("job", memory.VERSION_2),
    "5:cpu:/\n4:memory:/job/step": ("memory/job", memory.VERSION_1),
    "4:memory:/docker/unmounted": ("memory", memory.VERSION_1),
}


@pytest.fixture
def leave(monkeypatch):
    """Makes the system report that so many bytes are left, to a process that holds none."""

    def set_left(count):
        monkeypatch.setattr(
            memory, "_tightest_limit", lambda *_: memory._Limit(count, 0, "the test")
        )

    return set_left


@pytest.mark.parametrize("membership", LAYOUTS)
def test_a_limit_on_any_cgroup_above_the_process_counts(tmp_path, monkeypatch, membership):
    folder, (limit, usage, cache) = LAYOUTS[membership]
    (group := tmp_path / folder).joinpath("step").mkdir(parents=True)
    (group / "step" / limit).write_text("max\n")
    (group / limit).write_text("90000000\n")
    (group / usage).write_text("70000000\n")
    (group / "memory.stat").write_text(f"anon 1\n{cache} 5000000\n")
    (tmp_path / "own").write_text(membership + "\n")
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    assert memory.available_bytes() == 25_000_000
    memory.check_memory(25_000_000, "this")
    with pytest.raises(InputError, match=r"this needs about \d+ .B of memory.*\(cgroup\) allows"):
        memory.check_memory(25_000_001, "this")


@pytest.mark.parametrize(
    "sizes",
    [(20_000, 25, 1, "identity", "*"), (800, 2, 1, "uniform", "*"), (150, 1, 20, "uniform", 0)],
    ids=["many pairs", "dense rows", "rewards by observation"],
)
def test_the_need_given_for_a_model_is_what_reading_it_takes(tmp_path, leave, sizes):
    (path := tmp_path / "m.pomdp").write_text(MODEL.format(*sizes))
    tracemalloc.start()
    load_model(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    leave(0.75 * peak)
    with pytest.raises(InputError, match=r"m\.pomdp.*needs about \d+ MB") as refusal:
        load_model(path)
    assert int(re.search(r"about (\d+)", str(refusal.value))[1]) * 1e6 < 1.25 * peak


def test_a_policy_or_a_horizon_that_does_not_fit_is_refused(tmp_path, leave):
    save_policy(AlphaVectorPolicy(np.ones((20, 100_000)), [0] * 20), tmp_path / "p.npz")
    leave(10_000_000)
    with pytest.raises(InputError, match=r"p\.npz: reading this policy needs about 3\d MB"):
        load_policy(tmp_path / "p.npz")
    with pytest.raises(InputError, match=r"with a horizon of 200000, .* needs about"):
        with_horizon(tiger(), 200_000)


def test_an_allocation_that_nothing_foresaw_is_refused_with_its_size():
    @dataclass(frozen=True)
    class Greedy(Solver):
        def improve(self, model, rng):
            yield np.empty(10**15)

    with pytest.raises(InputError, match=r"solving this model needs more than 8,000,00\d\.\d+ GB"):
        Greedy().solve(tiger())


def test_a_goal_of_solve_model_is_refused_with_the_need(leave):
    leave(10**9)
    goal = dict.fromkeys((field.name for field in fields(ModelProblem)), 0)
    goal |= {"model": str(CASES / "largest_legal_size_traceback.pomdp"), "time_limit": 5.0}
    with pytest.raises(InputError, match=r"reading this model needs about \d\.\d+ GB"):
        ModelProblem(**goal).solve(Job(Parameters(), None))


def test_other_errors_pass_through():
    with pytest.raises(RuntimeError, match="a bug"), memory.refusing_without_memory("this"):
        raise RuntimeError("a bug")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["largest_legal_size_traceback.pomdp", "two_million_states_solve_traceback.pomdp"]
)
def test_under_an_address_limit_a_command_solves_or_refuses(name):
    limited = ["bash", "-c", 'ulimit -v 4000000 && exec "$@"', "bash", sys.executable]
    words = ["-m", "pomdp_planners", "solve", CASES / name, "--time", "5", "--json"]
    done = subprocess.run([*limited, *words], capture_output=True, text=True, check=False)
    answer = json.loads(done.stdout)
    assert "Traceback" not in done.stderr
    if done.returncode:
        assert done.returncode == 2
        assert re.search(r"needs (about|more than) [\d.]+ GB of memory", answer["message"])
    else:
        assert answer["value"] == pytest.approx(10, abs=0.01)
