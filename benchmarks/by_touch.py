"""Navigation with minimal sensors, by the policy and by the shortest path."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator

from benchmarks.measuring import print_table, share
from benchmarks.real_maps import figures_of, homes, solver_for
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.world.robot_spec import RobotSpec

COLUMNS = ["Map", "Drift", "Route", "Success", "Contacts", "Mean time, s"]


def run(arguments: Namespace) -> None:
    print_table(f"{arguments.pairs} pairs with minimal sensors", COLUMNS, _rows(arguments))


def _rows(arguments: Namespace) -> Iterator[list[object]]:
    for name, path in homes().items():
        solver = solver_for(path, RobotSpec(minimal_sensors=True))
        for drift in arguments.drifts:
            for route in ("policy", "baseline"):
                rival = route == "baseline"
                scene = NavigateScene(maps=solver, baseline=rival, drift=drift, seed=arguments.seed)
                found = figures_of(scene, arguments.pairs)
                success = share(found["success_rate"], arguments.pairs)
                yield [
                    name,
                    f"{drift:g}",
                    route,
                    success,
                    found["contacts"],
                    f"{found['mean_time']:.1f}",
                ]
