import numpy as np
import pytest
from scenes import EAST, WEST, three_rooms

import pomdp_planners as pp
from benchmarks.grids import gridded_corridor
from pomdp_planners.beliefs.particles import first_particles
from pomdp_planners.domains.corridor import corridor
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.formats.archive import read_archive, write_archive
from pomdp_planners.policies.particle.edges import follow
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.sim.episode import run_episodes
from pomdp_planners.sim.navigate import NavigateScene
from pomdp_planners.solvers.base import never
from pomdp_planners.solvers.mcvi.aggregation import Aggregate, aggregate
from pomdp_planners.solvers.mcvi.folding import fold
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.world.geometry import Pose


@pytest.fixture(scope="module")
def walked():
    return pp.MCVI(max_descents=40).solve(corridor())


def peek(**changes):
    """A real number's sign is to be guessed. Looking costs 1, and shows it roughly."""

    def step(states, actions, rng):
        seen = np.round(states[:, 0] + 0.1 * rng.normal(size=len(states)), 1) * (actions == 0)
        right = (states[:, 0] > 0) == (actions == 2)
        return states, seen, np.where(actions == 0, -1, np.where(right, 10, -10)), actions > 0

    parts = {"start": lambda n, rng: rng.uniform(-1, 1, (n, 1)), "step": step, "discount": 0.95}
    return pp.GenerativeModel(actions=["look", "minus", "plus"], **(parts | changes))


def test_tiger_is_solved_within_five_percent():
    solution = pp.MCVI(max_descents=60).solve(tiger())
    graph, sounds = solution.policy, np.array([[0.0], [1.0]])
    edges = [[follow(graph.wiring, node, o)[0] for o in sounds] for node in range(len(graph))]
    exact = pp.PolicyGraph(graph.wiring.actions, edges).values(tiger())[graph.root].mean()
    assert 0.95 * 19.37 < exact < 19.38
    assert pp.evaluate(tiger(), graph, episodes=500).mean == pytest.approx(exact, abs=4)
    assert solution.upper_bound >= 19.37
    run = solution.policy.start(tiger())
    assert run.action() == "listen"
    for _ in range(3):
        if run.action() == "listen":
            run.observe("listen", "hear-left")
    assert run.action() == "open-right"


def test_the_corridor_lies_between_qmdp_and_the_grids_bound(walked):
    found = pp.evaluate(corridor(), walked.policy, episodes=1000)
    table = gridded_corridor(100)
    assert pp.evaluate(table, pp.QMDP().solve(table).policy).mean + 1 < found.mean < 4.4
    assert walked.value == pytest.approx(found.mean, abs=0.7)
    assert walked.upper_bound > 4.0


def test_it_learns_to_look_with_no_upper_bound():
    solution = pp.MCVI(max_descents=30).solve(peek())
    assert solution.upper_bound is None
    assert pp.evaluate(peek(), solution.policy).mean > 7  # one look gives 7.74


def test_an_unseen_observation_enters_the_graph_again_by_the_particles():
    policy = pp.MCVI(max_descents=30).solve(peek()).policy
    for seen, guess in ((0.777, "plus"), (-25.0, "minus")):
        run = policy.start(peek())
        run.observe(run.action(), seen)
        assert (run.action(), run.reentries, run.refills) == (guess, 1, 1)
    assert policy.start(peek(), np.full((5, 1), -0.5)).action() == "minus"


def test_one_seed_gives_one_graph_and_a_cancel_gives_the_best_so_far():
    first, second = (pp.MCVI(max_descents=5).solve(peek(), seed=3).policy for _ in range(2))
    assert all(
        np.array_equal(array, second.arrays()[name]) for name, array in first.arrays().items()
    )
    solution = pp.MCVI().solve(peek(), cancel=lambda: True)
    assert not solution.converged
    assert solution.policy.start(peek()).action() in ("look", "minus", "plus")


def test_a_graph_is_stored_whole_and_refused_if_it_is_damaged_or_anothers(walked, tmp_path):
    pp.save_policy(walked.policy, path := tmp_path / "graph.npz", corridor())
    again = pp.load_policy(path, corridor())
    assert pp.evaluate(corridor(), again, episodes=50) == pp.evaluate(
        corridor(), walked.policy, episodes=50
    )
    with pytest.raises(pp.InputError, match="another model"):
        pp.load_policy(path, peek())
    header, arrays = read_archive(path)
    write_archive(path, header, {**arrays, "targets": arrays["targets"] + 10**6})
    with pytest.raises(pp.InputError, match="damaged"):
        pp.load_policy(path)


@pytest.mark.slow
def test_it_solves_a_maps_subtasks_in_place_of_perseus():
    solver = MapSolver(three_rooms(), solver=Subtasks(mcvi=8, trials=20))
    (trial,) = run_episodes(NavigateScene(maps=solver, start=Pose(*WEST), goal=EAST), 1)
    assert trial.success
    assert trial.trip.length < 1.4 * trial.measures["shortest"]


@pytest.mark.slow
def test_the_commands_take_generative_models(cli, tmp_path):
    status, solved, _ = cli("solve exposure-l --option max_descents=40 --out p.npz")
    assert status == 0
    assert solved["value"] <= solved["upper_bound"]
    found = cli("evaluate exposure-l p.npz --episodes 100")[1]
    assert (found["success_rate"], found["mean"]) == (1, pytest.approx(solved["value"], abs=25))
    assert cli("evaluate corridor greedy --episodes 5 --horizon 5")[0] == 0
    assert cli("check p.npz --model exposure-l")[1]["size"] == solved["size"]
    assert cli("check rooms")[1]["dimensions"] == 2
    assert cli("plot p.npz --model exposure-l")[0] == cli("plot office")[0] == 0
    for line, cause in [
        ("evaluate exposure-branched p.npz", "another model"),
        ("evaluate tiger p.npz", "does not fit"),
        ("evaluate exposure-l fib", "greedy and qmdp"),
        ("solve corridor --solver perseus", "use mcvi"),
        ("solve rooms --discount 0.5", "no other discount"),
        ("convert corridor c.pomdp", "cannot hold"),
        ("plot p.npz", "--model"),
    ]:
        status, _, error = cli(line)
        assert (status, cause in error) == (2, True), line


def test_bounds_that_meet_are_confirmed_by_fresh_runs():
    model = peek(upper_bound=lambda states: np.full(len(states), 10.0))
    solution = pp.MCVI().solve(model, precision=1.2)
    assert (solution.stopped, solution.converged) == ("precision", True)
    assert solution.upper_bound - solution.value <= 1.2
    assert solution.value == pytest.approx(solution.policy.start_value(model), abs=0.3)
    assert pp.MCVI(max_descents=3).solve(model, precision=0).stopped == "work_limit"
    assert pp.MCVI(patience=2).solve(peek()).stopped == "local_optimum"


def test_tables_on_cells_count_durations_ends_and_clusters_of_observations():
    def step(states, actions, rng):
        places = states[:, 0]
        return places, rng.normal(places, 0.1), places, (actions == 1) & (places > 0), 1 + actions

    model, rng = peek(step=step), np.random.default_rng(0)
    start = first_particles(model, 256, rng)
    tables, centres, observations = aggregate(model, start, start.states, (40, 200), rng, never)
    assert tables.reward[:-1, 0] == pytest.approx(centres[:, 0], abs=0.04)
    inner = np.abs(centres[:, 0]) > 0.1
    going = np.array([table.diagonal()[:-1][inner] for table in tables.transition])
    assert going[1] == pytest.approx(0.95 * (centres[inner, 0] < 0))
    assert going[[0, 2]].mean(axis=1) == pytest.approx([1, 0.95**2])
    seen = tables.observation[0][:-1] @ observations[0]
    assert (len(observations[0]), seen) == (16, pytest.approx(centres, abs=0.06))


def test_tigers_tree_of_beliefs_folds_into_its_optimal_graph():
    def with_end(table):
        return np.block([[table.toarray(), np.zeros((2, 1))], [np.eye(3)[2:]]])

    whole = tiger()
    tables = pp.TabularModel(
        transition=list(map(with_end, whole.transition)),
        observation=[np.vstack([table.toarray(), [1, 0]]) for table in whole.observation],
        reward=np.vstack([whole.reward, np.zeros(3)]),
        discount=whole.discount,
        start=[0.5, 0.5, 0],
    )
    sides = np.array([[0.0], [1.0]])
    graph = fold(
        Aggregate(tables, sides, [sides] * 3), pp.Perseus().solve(tables).policy, 50, never
    )
    values = pp.PolicyGraph(graph.actions, graph.targets).values(whole)
    assert (len(values), values[0].mean()) == (5, pytest.approx(19.37, abs=0.01))


@pytest.mark.slow
def test_a_folded_graph_comes_within_four_percent_on_the_corridor():
    solution = pp.MCVI(max_descents=48).solve(corridor())
    assert pp.evaluate(corridor(), solution.policy, episodes=4000).mean > 0.96 * 4.01
    assert solution.value == pytest.approx(3.95, abs=0.15)
