"""Models with a discount of 1, whose value is the expected total reward."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from small_models import seeds

import pomdp_planners as pp

SOLVER = pp.Perseus(threads=1, max_stages=150)


def line(reward, actions=("wait", "back", "on"), length=5, **changes):
    """A walk along a line to its end, in the dark, on which a step fails one time in five."""

    def transition(state, action):
        to = max(state + {"wait": 0, "back": -1, "on": 1}[action], 0)
        return {state: 1} if to == state else {to: 0.8, state: 0.2}

    given = {
        "states": range(length + 1),
        "actions": actions,
        "observations": ["dark"],
        "transition": transition,
        "observation": lambda a, s: {"dark": 1},
        "reward": reward,
        "terminal": [length],
        "start": {0: 1},
        "discount": 1,
    }
    return pp.model_from_functions(**given | changes)


def doors(listening, right, wrong, accuracy=0.85):
    """Tiger, which ends when a door is opened. Waiting is free, and tells nothing."""
    return pp.model_from_functions(
        states=["left", "right", "end"],
        actions=["wait", "listen", "left", "right"],
        observations=["left", "right"],
        transition=lambda s, a: {s if a in ("wait", "listen") else "end": 1},
        observation=lambda a, s: {
            o: (accuracy if o == s else 1 - accuracy) if a == "listen" and s != "end" else 0.5
            for o in ("left", "right")
        },
        reward=lambda s, a: {"wait": 0, "listen": listening, s: wrong}.get(a, right),
        terminal=["end"],
        discount=1,
    )


def best_threshold(listening, right, wrong, accuracy=0.85):
    """The value of listening until one side leads by the best margin, from the gambler's ruin."""
    margins = np.arange(1, 40)
    correct = 1 / (1 + (1 / accuracy - 1) ** margins)
    steps = margins * (2 * correct - 1) / (2 * accuracy - 1)
    return (listening * steps + right * correct + wrong * (1 - correct)).max()


@pytest.mark.parametrize(
    ("model", "right"),
    [
        (line(lambda s, a: -1), -6.25),
        (line(lambda s, a, t: float(t == 5)), 1),
        (line(lambda s, a, t: t - s), 5),
        (line(lambda s, a, t: 10 * (t == 5) - (a != "wait")), 3.75),
        (line(lambda s, a: -1.0 * (a != "wait")), 0),
        (line(lambda s, a, t: {1: 1, -1: -2, 0: 0}[t - s]), 5),
        (doors(-1, 10, -100), best_threshold(-1, 10, -100)),
        (doors(0, 1, 0), 1),
    ],
)
def test_the_bounds_hold_the_total_reward_and_the_policy_earns_it(model, right):
    solution = SOLVER.solve(model)
    assert right - 5e-3 <= solution.value <= right + 1e-6 <= solution.upper_bound + 2e-6
    earned = pp.evaluate(model, solution.policy, episodes=2000)
    assert earned.mean == pytest.approx(right, abs=2 * earned.ci95 + 5e-3)


def test_an_action_that_does_nothing_holds_up_neither_bound_nor_policy():
    model = doors(-1, 10, -100)
    informed = pp.FastInformedBound().solve(model)
    assert informed.upper_bound == pytest.approx(9)  # one look, after which the side is known
    plain = pp.Perseus(plain=True, threads=1, beliefs=100, max_stages=100).solve(model)
    assert plain.value == pytest.approx(best_threshold(-1, 10, -100), abs=0.01)
    for policy in (informed.policy, plain.policy):
        assert policy.start(model).action() == "listen"


def test_a_policy_ends_where_free_experiments_could_go_on_for_ever():
    """Each experiment tells a little about one of four answers, and a right answer earns 1."""
    rng = np.random.default_rng(0)
    chances = rng.uniform(0.3, 0.7, (2, 5, 1))
    model = pp.TabularModel(
        transition=[np.eye(5)] * 2 + [np.eye(5)[[4] * 5]] * 4,
        observation=[*np.dstack([chances, 1 - chances]), *[np.full((5, 2), 0.5)] * 4],
        reward=np.eye(5, 6, 2),
        discount=1,
        terminal=[4],
    )
    solution = pp.Perseus(threads=1, max_stages=30).solve(model)
    earned = pp.evaluate(model, solution.policy, episodes=500)
    assert earned.mean >= solution.value - 2 * earned.ci95 > 0.4


@pytest.mark.slow
def test_online_search_does_not_put_off_acting():
    search = pp.DESPOT(max_work=2000, threads=1)
    assert pp.evaluate(line(lambda s, a, t: float(t == 5)), search, episodes=20).mean > 0.8
    assert pp.evaluate(doors(-1, 10, -10), search, episodes=50, horizon=50).mean > 4


def test_a_pit_that_costs_for_ever_is_avoided():
    model = pp.model_from_functions(
        states=["bank", "pit", "goal"],
        actions=["jump", "walk"],
        observations=[0],
        transition=lambda s, a: (
            {"pit": 1} if s == "pit" else {"goal": 0.99, "pit" if a == "jump" else s: 0.01}
        ),
        observation=lambda a, s: {0: 1},
        reward=lambda s, a: -1 if a == "jump" else -99,
        terminal=["goal"],
        start={"bank": 1},
        discount=1,
    )
    assert SOLVER.solve(model).value == pytest.approx(-100)
    assert pp.FastInformedBound().solve(model).upper_bound == pytest.approx(-100)


def test_a_goal_that_allows_only_staying_is_an_end():
    allowed = {5: ["wait"]}
    model = line(
        lambda s, a: -1.0 * (s < 5), terminal=None, allowed=lambda s: allowed.get(s, ["back", "on"])
    )
    assert SOLVER.solve(model).value == pytest.approx(-6.25, abs=5e-3)


def random_goal_model(seed):
    """A fully observed model whose last state is an end. Loops are free or cost something."""
    rng = np.random.default_rng(seed)
    moves = rng.random((2, 4, 4)) * (rng.random((2, 4, 4)) < 0.25)
    moves[np.arange(2)[:, None], np.arange(4), rng.integers(4, size=(2, 4))] += 0.3
    moves /= moves.sum(axis=2, keepdims=True)
    reward = rng.choice([0, 0, -1], (4, 2)) + rng.integers(8, size=(4, 2)) * moves[..., 3].T
    parts = {"transition": moves, "observation": [np.eye(4)] * 2, "reward": reward}
    return pp.TabularModel(**parts, discount=1, start=[1, 0, 0, 0], terminal=[3])


@settings(max_examples=40)
@given(seeds)
def test_the_value_is_that_of_the_best_of_all_policies(seed):
    model, best = random_goal_model(seed), -np.inf
    for policy in itertools.product(range(2), repeat=4):
        chain = np.array([model.transition[a].toarray()[s] for s, a in enumerate(policy)])
        total = model.reward[range(4), policy]
        for _ in range(24):  # which sums over 2**24 steps
            total, chain = total + chain @ total, chain @ chain
        best = max(best, total[0])
    if best < -1e4:
        with pytest.raises(pp.InputError, match="no policy is sure"):
            SOLVER.solve(model)
    else:
        solution = pp.Perseus(threads=1, max_stages=40).solve(model)
        assert pp.QMDP().solve(model).upper_bound == pytest.approx(best, abs=1e-6)
        assert pp.Blind().solve(model).value <= solution.value + 1e-6
        assert solution.value <= best + 1e-6 <= solution.upper_bound + 2e-6
        earned = pp.evaluate(model, solution.policy, episodes=200)
        assert earned.mean >= solution.value - 3 * earned.ci95 - 0.05


def test_a_long_line_is_analysed_exactly():
    model = line(lambda s, a: -1, length=2500)
    assert pp.QMDP().solve(model).upper_bound == pytest.approx(-3125)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (line(lambda s, a, t: max(t - s, 0)), "the action 'on' in the state .* can earn again"),
        (line(lambda s, a: -1, actions=["wait", "back"]), "from the state 0, no policy is sure"),
        (pp.with_discount(pp.open_model("tiger"), 1), "no policy is sure"),
    ],
)
def test_an_infinite_value_is_refused_with_its_cause(model, cause):
    with pytest.raises(pp.InputError, match=cause):
        SOLVER.solve(model)


def test_controllers_need_every_policy_to_end():
    solver = pp.ControllerAscent(nodes=1, restarts=1, threads=1)
    assert solver.solve(line(lambda s, a: -1, actions=["on"])).value == pytest.approx(-6.25)
    with pytest.raises(pp.InputError, match="some policies never end"):
        solver.solve(line(lambda s, a: -1))


def test_the_commands_take_a_file_with_an_absorbing_end(cli, tmp_path):
    pp.save_model(line(lambda s, a: -1), path := tmp_path / "line.pomdp")
    solved = cli(f"solve {path} --out {tmp_path / 'line.npz'}")[1]
    assert [solved["value"], solved["upper_bound"]] == pytest.approx([-6.25] * 2, abs=5e-3)
    assert cli(f"evaluate {path} {tmp_path / 'line.npz'}")[1]["mean"] == pytest.approx(-6.25, 0.03)
