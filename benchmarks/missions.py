"""The paper's five missions, with each policy driven along TRRT's Reeds-Shepp paths."""

from __future__ import annotations

from argparse import Namespace
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from benchmarks.exact_missions import run_exactly
from benchmarks.measuring import print_table, share
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.parallel import process_pool, run_jobs
from pomdp_planners.plots.canvas import save_figure
from pomdp_planners.plots.maps import draw_grid
from pomdp_planners.policies.particle.lookahead import Lookahead
from pomdp_planners.policies.particle.runs import ParticlePolicy
from pomdp_planners.solvers.mcvi import MCVI
from pomdp_planners.tasks.mission.paper import LAYOUTS, paper_mission
from pomdp_planners.tasks.mission.picture import draw_missions

DISCOUNTS = (0.9, 0.95, 0.99)
EXPOSURES = [name for name in LAYOUTS if name.startswith("exposure")]
COLUMNS = ["Solving, s", "Success", "Reward", "Observed"]
DRAWN = 150


class Case(NamedTuple):
    name: str
    policy: str  # reduction, direct or QMDP
    discount: float = 0.99


def run(arguments: Namespace) -> None:
    compared = [Case(name, kind) for name in LAYOUTS for kind in ("reduction", "direct", "QMDP")]
    swept = [Case(name, "reduction", discount) for name in EXPOSURES for discount in DISCOUNTS]
    cases = list(dict.fromkeys(compared[::-1] + swept))
    with process_pool() as pool:
        jobs = ((case, arguments) for case in cases)
        done = {cases[number]: result for number, result in run_jobs(pool, _measure, jobs)}
    rows = ([*case[:2], *done[case][0]] for case in compared)
    print_table(f"{arguments.trials} trials of each mission", ["Mission", "Policy", *COLUMNS], rows)
    rows = ([case.name, case.discount, *done[case][0]] for case in swept)
    print_table("The discount; rewards are at 0.99", ["Mission", "Discount", *COLUMNS], rows)
    _draw(
        {f"{c.name}, discount {c.discount}": (c, done[c][1]) for c in swept}, arguments, "discounts"
    )
    rescues = [c for c in compared if c.name not in (*EXPOSURES, "rescue-empty")]
    _draw({f"{c.name}, {c.policy}": (c, done[c][1]) for c in rescues}, arguments, "rescues")


def _measure(case: Case, arguments: Namespace) -> tuple[list[Any], list[Floats]]:
    model = paper_mission(case.name + "-car" * (case.policy == "direct")).with_discount(
        case.discount
    )
    policy: ParticlePolicy = Lookahead(qmdp=True)
    seconds = ""
    if case.policy != "QMDP":
        solution = MCVI().solve(model, seed=arguments.seed, time_limit=arguments.seconds)
        policy, seconds = solution.policy, f"{solution.seconds:.0f}"
    found, paths = run_exactly(model, policy, arguments.trials, arguments.seed)
    row = [
        seconds,
        share(found["success_rate"], len(paths)),
        f"{found['mean_reward']:.0f} ± {found['reward_ci95']:.0f}",
        f"{found['observed'] or 0:.0%}" * (case.name in EXPOSURES),
    ]
    return row, paths[:DRAWN]


def _draw(panels: dict[str, tuple[Case, list[Floats]]], arguments: Namespace, name: str) -> None:
    figure = Figure(figsize=(9, 5.8), layout="constrained")
    for axes, (title, (case, paths)) in zip(
        figure.subplots(2, 3).flat, panels.items(), strict=True
    ):
        terrain = paper_mission(case.name).terrain
        draw_grid(axes, terrain.space.grid, None)
        draw_missions(axes, terrain, paths)
        axes.set_axis_off()
        axes.set_title(title, size=10)
    save_figure(figure, path := arguments.out / f"{name}.png")
    print(f"Wrote {path}.")
