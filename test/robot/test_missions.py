import math
from dataclasses import replace

import numpy as np
import pytest
from episodes import context_at, everywhere
from scenes import EAST, MIDDLE, WEST, furnished, space_of

import pomdp_planners as pp
from benchmarks.exact_missions import run_exactly
from pomdp_planners.errors import ErrorCode
from pomdp_planners.policies.particle.lookahead import Lookahead
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.sim.episode import run_episodes
from pomdp_planners.sim.mission import MissionScene
from pomdp_planners.tasks.mission.controller import MissionController, Ranges
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.paper import LAYOUTS, paper_mission
from pomdp_planners.tasks.mission.scenario import Scenario, ScenarioOptions
from pomdp_planners.tasks.mission.scenario_files import load_scenario
from pomdp_planners.tasks.mission.terrain import CRASH, GOAL, Terrain
from pomdp_planners.world.geometry import Pose

RESCUE = "task: rescue\ngoals: [[7.7, 2.3], [4.6, 2.6]]\nobstacles: [[5, 1], [1, 2.5]]\n"


def mission_model(scenario, space, start):
    return MissionModel(Terrain(scenario, space), start)


@pytest.fixture(scope="module")
def square():
    return paper_mission("exposure-l")


def test_the_scenarios_have_the_papers_numbers_of_cases():
    cases = [len(layout.scenario.cases) for layout in LAYOUTS.values()]
    assert cases == [2, math.comb(6, 2), 10, 5 * math.comb(5, 3), 5 * math.comb(5, 3)]


def test_a_visibility_polygon_agrees_with_lines_of_sight(square):
    terrain, rng = square.terrain, np.random.default_rng(0)
    points = rng.uniform(0.2, 11.8, (3000, 2))
    points = points[terrain.space.clearance.of(points) > 0.2]
    lines = np.linspace(points, (0.5, 11.5), 400)
    hidden = (np.abs(lines - 6).max(axis=2) < 3).any(axis=0)
    columns, rows = terrain.space.raster.to_cells(points).astype(int).T
    assert np.mean(terrain.rules.watched[rows, columns] & 1 == ~hidden) > 0.99


def test_a_path_is_judged_by_the_papers_rewards(square):
    judge, step = square.terrain.judge, -math.log(0.99)
    watched = judge(np.linspace((5, 10.5), (10.5, 10.5), 2000), 0)
    assert (watched.ending, watched.observed) == (GOAL, pytest.approx(1))
    assert watched.reward == pytest.approx(1000 * 0.99**5 - 10 * (1 - 0.99**5) / step, abs=0.1)
    assert judge(np.linspace((1.5, 1.5), (6, 6), 500), 0).ending == CRASH
    assert [judge(np.linspace((1.5, 11.5), (0.6, 11.5)), case).ending for case in (0, 1)] == [
        CRASH,
        0,
    ]


def test_ranges_have_the_papers_noise_and_only_the_nearest_site_is_sensed():
    terrain, here = paper_mission("rescue-line").terrain, np.tile((1.5, 10.5), (20_000, 1))
    case = terrain.scenario.cases.index((0, (1, 2, 4)))
    seen = terrain.read(here, np.full(len(here), case), np.random.default_rng(0))
    assert seen.mean(axis=0) == pytest.approx([5, 9], rel=0.01)
    assert seen.std(axis=0) == pytest.approx([1, 1.8], rel=0.02)
    assert np.allclose(seen, seen.round(1))


@pytest.mark.parametrize("name", ["exposure-l", "exposure-l-car"])
def test_a_move_ends_where_its_route_does(name):
    model = paper_mission(name)
    states = model.first_states(1, rng := np.random.default_rng(0)).repeat(model.actions, axis=0)
    step = model.simulate(states, np.arange(model.actions), rng)
    for action, (state, duration) in enumerate(zip(step.states, step.durations, strict=True)):
        route = model.route(model.pose, action)
        assert state[:2] == pytest.approx(route[-1, :2])
        assert duration == pytest.approx(np.hypot(*np.diff(route[:, :2].T)).sum(), rel=0.01)


def test_the_car_follows_the_reduction_and_beats_qmdp(square):
    solution = pp.MCVI(max_descents=100).solve(square)
    (found, paths), (rival, _) = (
        run_exactly(square, policy, 40) for policy in (solution.policy, Lookahead(qmdp=True))
    )
    assert found["success_rate"] == 1
    assert found["mean_reward"] == pytest.approx(solution.value, abs=30)
    assert found["mean_reward"] > rival["mean_reward"] + 15
    steps = np.abs(np.diff(np.unwrap(paths[0], axis=0), axis=0))
    assert (steps[:, 2] < np.hypot(*steps[:, :2].T) / 0.25 + 2e-3).all()
    assert (
        solution.value
        <= square.upper_bound(square.first_states(2, np.random.default_rng(0))).mean()
    )


def test_the_simulated_base_finds_each_goal_on_a_turned_map(tmp_path):
    turn = Pose(2, -1, 0.6)
    maps = MapSolver(replace(furnished(), origin=turn))
    goals, site = turn.apply([EAST, MIDDLE]).tolist(), turn.apply((1.5, 2.6)).tolist()
    (path := tmp_path / "r.yaml").write_text(f"task: rescue\ngoals: {goals}\nobstacles: [{site}]")
    given, start = everywhere({"mission.descents": 60}), turn.compose(Pose(*WEST))
    scene = MissionScene(maps=maps, given=given, start=start, scenario=str(path))
    trials = run_episodes(scene, 2, workers=1)
    for trial in trials:
        assert (trial.success, trial.trip.contacts) == (True, 0)
        assert trial.trip.miss(goals[trial.label["case"]]) < 0.3
    assert {trial.label["case"] for trial in trials} == {0, 1}


def test_the_base_stands_while_a_range_is_silent_and_then_the_task_ends():
    space, rng = space_of(furnished()), np.random.default_rng(0)
    model = mission_model(Scenario("rescue", (EAST, MIDDLE)), space, Pose(*WEST))
    course = Course(model, Lookahead(qmdp=True), rng)
    controller = MissionController(
        context_at(MapSolver(furnished()), WEST), course, ranges := Ranges()
    )
    ranges.add("goal_range", 0.0, 3.0)
    times = np.arange(0, 6, 0.05)
    commands = [
        controller.step(now, PoseBelief(now, Pose(*WEST), 1e-4 * np.eye(3))) for now in times
    ]
    assert 0.5 < times[np.flatnonzero([command.speed for command in commands])[-1]] <= 1
    assert controller.outcome.code == ErrorCode.NO_DETECTIONS


def test_a_goal_out_of_reach_and_a_site_in_a_wall_are_refused():
    space = space_of(furnished())
    with pytest.raises(pp.InputError, match="no 100 steps") as refusal:
        mission_model(Scenario("rescue", (EAST, (10.3, 1.5))), space, Pose(*WEST))
    assert refusal.value.code == ErrorCode.GOAL_UNREACHABLE
    with pytest.raises(pp.InputError, match="of the observers is not in the map's free space"):
        Terrain(Scenario("exposure", (EAST,), ((3.15, 0.5),), ScenarioOptions()), space)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("goal: [1, 1]", "needs a line 'task:'"),
        ("task: rescu", "did you mean 'rescue'"),
        ("task: rescue", "either goal or goals"),
        ("task: exposure\ngoals: [[1, 1], [2, 2]]", "exposure needs one goal"),
        ("task: exposure\ngoal: [1, 1]\nobstacles: []", "unknown key 'obstacles'"),
        ("task: rescue\ngoal: [1]", r"goal must be a list \[x, y\]"),
        (RESCUE + "present: 3", "there are 2 obstacles"),
        (RESCUE + "step: 0", "step must be between"),
        ("task: rescue\ngoal: [1, 1]\npresent: 5\nobstacles: " + str([[1, 1]] * 10), "252 ways"),
    ],
)
def test_a_faulty_scenario_is_refused_by_name(tmp_path, text, cause):
    (path := tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(pp.InputError, match=f"bad.yaml: .*{cause}"):
        load_scenario(path)


def test_the_commands_find_and_check_a_scenario(cli, tmp_path):
    assert "needs a --scenario" in cli("simulate --map map.yaml --task rescue")[2]
    (tmp_path / "map.rescue.yaml").write_text(RESCUE)
    assert cli("check map.rescue.yaml")[1]["cases"] == 4
    line = "simulate --map map.yaml --start 1.5 1.5 0 --episodes 1 --task"
    assert cli(f"{line} rescue --baseline")[1]["success_rate"] == 1
    assert "is for the task rescue" in cli(f"{line} exposure --scenario map.rescue.yaml")[2]
    assert "needs a laser" in cli(f"{line} rescue --sensors minimal")[2]
