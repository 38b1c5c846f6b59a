"""Real Dask workers, as processes on loopback."""

import os
import signal
import socket
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scenes import three_rooms

import pomdp_planners as pp
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.numerics.parallel import on_cluster
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.sim.episode import run_episodes
from pomdp_planners.sim.navigate import NavigateScene


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **settings
    ) as local:
        yield local


def test_a_worker_is_lost_in_mid_solve_and_the_policy_is_whole(cluster, flat):
    with Client(cluster, set_as_default=False) as client:
        workers = list(client.run(os.getpid).values())

    def kill(progress):
        if progress.done == 1:
            for pid in [workers.pop()] if len(workers) == 2 else []:
                os.kill(pid, signal.SIGKILL)

    solver = MapSolver(three_rooms())
    with on_cluster(cluster.scheduler_address):
        solver.solve_subtasks(progress=kill)
    assert len(workers) == 1
    assert solver.solved.subtasks.keys() == flat.solved.subtasks.keys()
    for gate, subtask in flat.solved.subtasks.items():
        assert np.array_equal(solver.solved.subtasks[gate].policy.vectors, subtask.policy.vectors)


def test_episodes_restarts_and_evaluations_end_as_they_do_here(cluster, flat):
    solver = pp.CirculantAscent(nodes=3, restarts=4, max_iterations=20)

    def results(executor):
        solution = solver.solve(tiger(), seed=2, executor=executor)
        found = pp.evaluate(tiger(), solution.policy, episodes=4100, executor=executor)
        trials = run_episodes(NavigateScene(maps=flat), 3, workers=1)
        trips = [trial.trip.trajectory.tolist() for trial in trials]
        return solution.value, solution.policy.edges.tolist(), found, trips

    with on_cluster(cluster.scheduler_address) as executor:
        there = results(executor)
    assert there == results(None)


def test_the_flag_is_used_or_refused(cluster, cli, monkeypatch):
    line, address = "solve tiger --nodes 2 --option restarts=2", cluster.scheduler_address
    assert cli(f"{line} --scheduler {address}")[1]["value"] == cli(line)[1]["value"]
    assert "does not apply" in cli(f"solve tiger --scheduler {address}")[2]
    monkeypatch.setattr("pomdp_planners.numerics.parallel.TIMEOUT", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, error = cli(f"{line} --scheduler tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert (status, "no Dask scheduler answers" in error) == (2, True)


def test_work_that_cannot_be_pickled_is_refused_before_a_pool_takes_it():
    """A pool that fails to pickle in its own thread may never shut down."""

    class Listener:
        def start(self, model, belief=None, *, seed=0): ...

    with ProcessPoolExecutor(2) as pool, pytest.raises(pp.InputError, match="another process"):
        pp.evaluate(tiger(), Listener(), episodes=5000, executor=pool)
