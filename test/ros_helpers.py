"""Starting the real nodes, and watching processes and markers."""

import math
import time
from contextlib import contextmanager, suppress

import psutil
from geometry_msgs.msg import Twist
from rclpy.executors import TimeoutException
from scenes import WEST, three_rooms, write_grid
from visualization_msgs.msg import Marker

from pomdp_planners.ros.conversions import pose_at
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners.ros.nodes import node_parameters
from pomdp_planners.ros.observer import Observer
from pomdp_planners.world.geometry import Pose


class Tester(Observer):
    __test__ = False

    def send(self, place, feedback=None):
        return self.start("navigate", feedback, pose=pose_at(place))

    def read_backlog(self):
        """Run callbacks until a look at the queues finds none waiting."""
        handled = True
        while handled:
            handled = False
            with suppress(TimeoutException):  # which ends each look
                while True:
                    handler = self._executor.wait_for_ready_callbacks(timeout_sec=0)[0]
                    handler()
                    handler.result()
                    handled = True


@contextmanager
def running(
    folder, map_file=None, start=WEST, namespace="", without=(), domain=0, ready=True, **changes
):
    """An observer of the stack. `changes` maps a node's name to more of its parameters."""
    map_file = map_file or write_grid(folder, three_rooms())
    pose = Pose(*start)
    nodes = node_parameters(map_file, use_sim_time=True, initial_pose=pose, simulated_start=pose)
    nodes["sim_base"]["timing"] = {"speedup": 5.0}
    nodes = {
        name: own | changes.get(name, {}) for name, own in nodes.items() if name not in without
    }
    with LocalStack(nodes, folder, namespace, domain) as stack, Tester(stack) as observer:
        if ready and not without:
            observer.wait_until_ready()
        yield observer


@contextmanager
def listening(observer, kind, topic, qos=100):
    heard = []
    subscription = observer.node.create_subscription(kind, topic, heard.append, qos)
    observer.wait(lambda: subscription.get_publisher_count(), f"a publisher of {topic}")
    yield heard
    observer.node.destroy_subscription(subscription)


def finished(observer, future):
    observer.wait(future.done, "an answer")
    return future.result()


def ending(observer, handle):
    """The status and the result of a goal."""
    observer.wait(lambda: handle.result, "the goal's end")
    return handle.status, handle.result


def let_time_pass(observer, seconds):
    until = observer.truth[-1][0] + seconds
    observer.wait(lambda: observer.truth[-1][0] > until, "simulated time")


def assert_stopped(observer, commands):
    """The executor said stop, rather than leaving it to the base's time-out, and it stays so."""
    observer.read_backlog()  # an unread backlog may show a stop from before the drive
    observer.wait(lambda: commands and commands[-1] == Twist() and not observer.speed, "a stop")
    here = observer.truth[-1][1:]
    let_time_pass(observer, 0.4)
    assert observer.truth[-1][1:] == here
    assert commands[-1] == Twist()


def descendants(pid):
    return psutil.Process(pid).children(recursive=True)


def assert_all_end(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 30
    while (left := list(filter(alive, processes))) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not left


def assert_rviz_accepts(array):
    keys = [(marker.ns, marker.id) for marker in array.markers]
    assert len(keys) == len(set(keys))
    for marker in array.markers:
        assert marker.header.frame_id == "map"
        if marker.action != Marker.ADD:
            continue
        vectors = [marker.pose.position, marker.scale, *marker.points]
        assert all(math.isfinite(v.x + v.y + v.z) for v in vectors)
        turn = marker.pose.orientation
        assert math.isclose(math.hypot(turn.x, turn.y, turn.z, turn.w), 1)
        assert marker.color.a > 0
        assert marker.scale.x > 0
        if marker.type in (Marker.LINE_LIST, Marker.LINE_STRIP):
            assert len(marker.points) >= 2
            assert marker.type == Marker.LINE_STRIP or len(marker.points) % 2 == 0
        else:
            assert min(marker.scale.y, marker.scale.z) > 0
