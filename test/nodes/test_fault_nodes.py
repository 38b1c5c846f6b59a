"""What the real nodes do when a solve is cut short, or a part is missing or dies."""

import signal

import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Twist, TwistStamped
from ros_helpers import (
    assert_all_end,
    assert_stopped,
    descendants,
    ending,
    listening,
    running,
)
from scenes import EAST, WEST, three_rooms, write_grid

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.resources import find_map

IMPATIENT = {"navigator": {"patience": 1.0}}


def solving(ros, beyond=0):
    """A goal whose solve has finished more than `beyond` subtasks, and how many it began with."""
    heard = []
    handle = ros.send((22.0, 14.5), heard.append)
    ros.wait(lambda: heard and heard[-1].subtasks_done > beyond, "a solved subtask")
    return handle, next(message.subtasks_done for message in heard if message.subtasks_total)


def test_cancel_a_crash_and_shutdown_in_mid_solve(tmp_path):
    slow = {"subtasks": {"tolerance": 0.002}, "cache": str(tmp_path / "cache")}
    with (
        running(tmp_path, find_map("office"), (3.0, 5.0), solver_server=slow) as ros,
        listening(ros, Twist, "cmd_vel") as commands,
    ):
        handle, _ = solving(ros)
        handle.cancel()
        status, result = ending(ros, handle)
        assert (status, result.error_code) == (GoalStatus.STATUS_CANCELED, ErrorCode.CANCELED)
        assert_stopped(ros, commands)
        ros.wait(lambda: "solving stopped after" in ros.stack.log("solver_server"), "the solver")

        handle, resumed_from = solving(ros, beyond=3)
        assert resumed_from > 0
        server = ros.stack.processes["solver_server"].pid
        workers = [child for child in descendants(server) if "spawn_main" in str(child.cmdline())]
        next(worker for worker in workers if worker.ppid() == server).kill()
        _, result = ending(ros, handle)
        assert result.error_code == ErrorCode.SOLVER_FAILED
        assert "died" in result.error_msg
        assert_all_end(workers)

        solving(ros, beyond=resumed_from)
        assert ros.truth[-1][1:3] == (3.0, 5.0)
        everyone = descendants(server)
    assert [process.returncode for process in ros.stack.processes.values()] == [0] * 4
    assert_all_end(everyone)


def test_a_frozen_tracker_and_then_shutdown_stop_the_base(tmp_path):
    with running(tmp_path, executor=IMPATIENT) as ros, listening(ros, Twist, "cmd_vel") as commands:
        tracker = ros.stack.processes["belief_tracker"]
        handle = ros.send(EAST)
        ros.wait(lambda: ros.speed > 0.2, "the robot to move")
        tracker.send_signal(signal.SIGSTOP)
        assert ending(ros, handle)[1].error_code == ErrorCode.NO_BELIEF
        assert_stopped(ros, commands)
        tracker.send_signal(signal.SIGCONT)
        ros.wait_until_ready()

        handle = ros.send(EAST)
        ros.wait(lambda: abs(ros.speed) > 0.2, "the robot to move again")
        executor = ros.stack.processes.pop("executor")
        executor.send_signal(signal.SIGINT)
        assert "shutting down" in ending(ros, handle)[1].error_msg
        assert_stopped(ros, commands)
        assert executor.wait(30) == 0


@pytest.mark.parametrize(
    ("absent", "lacking", "code"),
    [
        ("solver_server", ["solver"], ErrorCode.SOLVER_FAILED),
        ("belief_tracker", ["map", "belief"], ErrorCode.NO_MAP),
    ],
)
def test_a_missing_node_gives_an_error_code(tmp_path, absent, lacking, code):
    with running(tmp_path, without=[absent], executor={"navigator": {"patience": 3.0}}) as ros:
        ros.wait_until_ready(*lacking)
        assert ending(ros, ros.send(EAST))[1].error_code == code


def test_stamped_velocities_the_wall_clock_and_a_yawed_map(tmp_path):
    grid = three_rooms(origin=(2.0, 1.0, 0.8))
    start, goal = grid.origin.apply([WEST, (2.4, 1.5)]).tolist()
    real = {"use_sim_time": False, "stamped_cmd_vel": True}
    names = ("executor", "belief_tracker", "solver_server", "sim_base")
    with (
        running(tmp_path, write_grid(tmp_path, grid), start, **dict.fromkeys(names, real)) as ros,
        listening(ros, TwistStamped, "cmd_vel") as commands,
    ):
        trip, _ = ros.drive(goal, lambda _: None)
    assert trip.succeeded(goal, 0.25), trip.outcome
    assert commands[-1].header.stamp.sec > 1e9


@pytest.mark.parametrize(
    ("robot", "cause"),
    [({"radius": -1}, "robot.radius must be between"), ({"raduis": 0.2}, "mean 'robot.radius'")],
)
def test_a_node_refuses_a_bad_parameter_by_name(tmp_path, robot, cause):
    others = ("belief_tracker", "solver_server", "sim_base")
    with (
        running(tmp_path, without=others, executor={"robot": robot}) as ros,
        pytest.raises(InputError, match=f"executor.*{cause}"),
    ):
        ros.wait(lambda: False, "the executor's end")
