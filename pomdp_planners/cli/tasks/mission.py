"""`demo` and `simulate` for the tasks `exposure` and `rescue`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.cli.scene import given_task, open_map, show_episodes
from pomdp_planners.cli.tasks.staging import demo_answer, staged
from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import named_file
from pomdp_planners.policies.particle.lookahead import Lookahead
from pomdp_planners.policies.particle.runs import ParticlePolicy
from pomdp_planners.resources import cache_folder, find_map
from pomdp_planners.sim.mission_trials import MissionTrial, run_missions, summarise_missions
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.solvers.base import Progress
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.paper import LAYOUTS, paper_map
from pomdp_planners.tasks.mission.scenario_files import is_built_in, open_scenario
from pomdp_planners.tasks.mission.solving import SECONDS, SOLVER, mission_model
from pomdp_planners.world.map_files import save_map


def simulate(arguments: Namespace) -> Answer:
    rng, episodes = np.random.default_rng(arguments.seed), arguments.episodes
    model = _open(_settled(arguments), rng)
    policy: ParticlePolicy = Lookahead(qmdp=True)
    with progress_bar() as show:

        def report(progress: Progress) -> None:
            show(f"solving: value {progress.value:.0f}", progress.done, progress.total)

        if not arguments.baseline:
            limits: dict[str, Any] = {"time_limit": SECONDS, "progress": report}
            policy = SOLVER.solve(model, seed=arguments.seed, **limits).policy
        finished = show_episodes(show, episodes)
        trials = run_missions(model, policy, episodes, seed=arguments.seed, finished=finished)
    data = summarise_missions(trials, model.terrain)
    lines = [
        f"{data['success_rate']:.1%} of {episodes} episodes succeeded, with {data['contacts']} "
        f"contacts, in {data['mean_time']:.1f} s and with a reward of {data['mean_reward']:.0f} "
        "on average.",
        *(f"Failed: case {failure['case']}: {failure['message']}" for failure in data["failures"]),
    ]
    return Answer(data, "\n".join(lines), failed=not data["success_rate"])


def demo(arguments: Namespace) -> Answer:
    from pomdp_planners.tasks.mission.picture import run_figure

    arguments, rng = _settled(arguments), np.random.default_rng(arguments.seed)
    model, name = _open(arguments, rng), arguments.scenario
    terrain, start = model.terrain, model.first_pose
    case = int(rng.integers(len(terrain.scenario.cases)))
    truth = {"mission": {"scenario": name, "case": case}}
    with staged(arguments, terrain.space.robot, start, rng, truth=truth) as (observer, show):

        def tell(feedback: Any) -> None:
            driving = feedback.phase == feedback.DRIVING
            show(f"driving: step {feedback.steps:.0f}" if driving else "solving", 0, None)

        trip, result = observer.perform("mission", tell, scenario=name)
    trial = MissionTrial(case, trip, terrain.judge(trip.trajectory[:, 1:], case))
    summary, passage = f"failed: {trial.failure}", trial.passage
    if trial.success:
        summary = (
            f"reached the goal after {passage.length:.1f} m, with a reward of {passage.reward:.0f}"
        )
        summary += f", seen for {passage.observed:.0%} of the way" * bool(terrain.polygons)
    figure = run_figure(terrain, case, trip.trajectory, f"{Path(name).stem}: {summary}")
    data = {
        "solve_seconds": result.solve_seconds,
        "reward": passage.reward,
        "observed": passage.observed,
        "case": case,
    }
    text = f"The mission {summary}."
    return demo_answer(arguments.out, start, trip, trial.success, figure, text, data)


def _settled(arguments: Namespace) -> Namespace:
    """With the `scenario` in full, and for one of the paper's with its `map`."""
    task, map_file = arguments.task, find_map(arguments.map)
    name = arguments.scenario or str(map_file.with_suffix(f".{task}.yaml"))
    if not arguments.scenario and not Path(name).is_file():
        raise InputError(f"the task {task} needs a --scenario, or the file {name}")
    if is_built_in(name):
        save_map(paper_map(name), map_file := cache_folder() / "maps" / f"{name}.yaml")
    else:
        name = str(named_file(name, LAYOUTS).absolute())
    return Namespace(**vars(arguments) | {"scenario": name, "map": str(map_file)})


def _open(arguments: Namespace, rng: np.random.Generator) -> MissionModel:
    task, name = arguments.task, arguments.scenario
    if (scenario := open_scenario(name)).task != task:
        raise InputError(f"{name}: is for the task {scenario.task}, not {task}")
    space = open_map(find_map(arguments.map), arguments).space
    try:
        start = given_task(arguments)[0] or scenario.start
        return mission_model(scenario, space, draw_task(space, rng, start, scenario.goals[0])[0])
    except InputError as error:
        raise InputError(f"{name}: {error}", error.code) from error
