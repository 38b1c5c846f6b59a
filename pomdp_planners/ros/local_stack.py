"""This module runs the nodes as child processes, cut off from every other ROS system."""

from __future__ import annotations

import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import yaml

from pomdp_planners.errors import InputError, PlannerError
from pomdp_planners.resources import bundled
from pomdp_planners.ros.nodes import PARENT_VARIABLE
from pomdp_planners.ros.parameter_table import TOPICS

DOMAINS = range(101, 50, -1)  # ports of higher ids clash with Linux's ephemeral ones
# Each of these can make DDS talk to another computer, whatever the discovery range.
OUTWARD = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS_LOCALHOST_ONLY",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
GRACE_SECONDS = 10.0


def keep_ros_local() -> None:
    """Confine this process and its children to this computer. Call it before `rclpy.init`."""
    for name in OUTWARD:
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"


class LocalStack(ExitStack):
    """In this context the nodes run on `domain`, by default an id that nothing else here uses.

    `nodes` maps their names to their parameters, and under `remappings` to other names for their
    topics. Each writes `folder/NAME.log`.
    """

    def __init__(
        self, nodes: dict[str, dict[str, Any]], folder: Path, namespace: str = "", domain: int = 0
    ) -> None:
        super().__init__()
        self._nodes, self._folder, self.namespace = nodes, folder, namespace
        self.domain = domain
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> LocalStack:
        keep_ros_local()
        try:
            self.domain = self.domain or self._reserve_domain()
            self._folder.mkdir(parents=True, exist_ok=True)
            self.callback(self._stop)
            for name, parameters in self._nodes.items():
                self.start(name, parameters)
        except BaseException:
            self.close()
            raise
        return self

    def log(self, name: str) -> str:
        """Return what a node has written so far."""
        return (self._folder / f"{name}.log").read_text(errors="replace")

    def topic(self, usual: str) -> str:
        """Return the name that the nodes' parameters give a topic."""
        names = (parameters.get(f"{usual}_topic") for parameters in self._nodes.values())
        return next(filter(None, names), usual) if usual in TOPICS.values() else usual

    def check(self) -> None:
        """Raise `PlannerError` if a node has ended."""
        for name, process in self.processes.items():
            if (status := process.poll()) is not None:
                last = (self.log(name).strip().splitlines() or ["it left no message"])[-1]
                if status == 2:
                    raise InputError(f"{name}: {last.removeprefix('error: ')}")
                raise PlannerError(f"{name} ended with status {status}: {last}")

    def _reserve_domain(self) -> int:
        for domain in DOMAINS:
            if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
                continue
            claim = self.enter_context(socket.socket(socket.AF_UNIX))
            with suppress(OSError):
                claim.bind(f"\0pomdp_planners_domain_{domain}")  # freed however we end
                for offset in range(10, 50):  # the ports that DDS participants would hold
                    with socket.socket(type=socket.SOCK_DGRAM) as probe:
                        probe.bind(("127.0.0.1", 7400 + 250 * domain + offset))
                return domain
        raise PlannerError(f"ROS domains {DOMAINS[-1]} to {DOMAINS[0]} are all in use")

    def start(self, name: str, parameters: dict[str, Any]) -> None:
        """Start one more node."""
        own, parameters = self._folder / f"{name}.yaml", dict(parameters)
        remappings = parameters.pop("remappings", {})
        own.write_text(yaml.safe_dump({f"/**/{name}": {"ros__parameters": parameters}}))
        command = [sys.executable, "-m", "pomdp_planners.ros", name, "--ros-args"]
        command += ["--params-file", str(bundled("config/params.yaml")), "--params-file", str(own)]
        command += ["-r", f"__ns:=/{self.namespace}", "--disable-external-lib-logs"]
        command += [word for pair in remappings.items() for word in ("-r", ":=".join(pair))]
        environment = {"ROS_DOMAIN_ID": str(self.domain), PARENT_VARIABLE: str(os.getpid())}
        with (self._folder / f"{name}.log").open("wb") as log:
            self.processes[name] = subprocess.Popen(
                command,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C comes to us, and we stop them
            )

    def _stop(self) -> None:
        for process in self.processes.values():
            process.terminate()
        for process in self.processes.values():
            try:
                process.wait(GRACE_SECONDS)
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
