"""Forbidden actions, terminal states, and rewards and observations of a whole move."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from small_models import dense, fully_observed_values, random_model

import pomdp_planners as pp

CASES = Path(__file__).parents[1] / "data" / "cases"
MOVES = {"north": (0, 1), "south": (0, -1), "east": (1, 0), "west": (-1, 0)}
CELLS, GOALS = [(x, y) for x in range(3) for y in range(3)], [(2, 0), (0, 2)]


def moved(state, action):
    (x, y), goal = state
    return (x + MOVES[action][0], y + MOVES[action][1]), goal


def within_walls(state):
    assert state[0] != GOALS[state[1]]
    return [action for action in MOVES if moved(state, action)[0] in CELLS]


def room(**changes):
    """A walk to the one of two corners that noisy hints point to. No action is always allowed."""
    given = {
        "states": [(cell, goal) for cell in CELLS for goal in (0, 1)],
        "actions": within_walls,
        "observations": [0, 1],
        "transition": lambda s, a: {moved(s, a): 1},
        "observation": lambda a, s: {s[1]: 0.7, 1 - s[1]: 0.3},
        "reward": lambda s, a: -1,
        "terminal": lambda s: s[0] == GOALS[s[1]],
        "start": {((0, 0), 0): 0.5, ((0, 0), 1): 0.5},
        "discount": 0.9,
    }
    return pp.model_from_functions(**given | changes)


def bumping(cost, **changes):
    return room(
        actions=list(MOVES),
        transition=lambda s, a: {moved(s, a) if a in within_walls(s) else s: 1},
        reward=lambda s, a: -1 if a in within_walls(s) else cost,
        **changes,
    )


def value(model):
    return pp.Perseus(threads=1, max_stages=200).solve(model).value


@pytest.mark.parametrize(("name", "right"), [("forbidden_action", -2), ("reward_of_next_state", 1)])
def test_the_reported_programs_give_the_right_value(name, right, capsys):
    runpy.run_path(str(CASES / f"{name}.py"))
    assert float(capsys.readouterr().out) == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_every_way_to_forbid_gives_the_value_of_a_sufficient_fine(discount):
    models = [room(discount=discount), *(bumping(c, discount=discount) for c in (-np.inf, -1e20))]
    expected = value(bumping(-10, discount=discount))
    assert [value(model) for model in models] == pytest.approx([expected] * 3, abs=2e-3)
    assert [model.allowed is None for model in models] == [False, False, True]


@pytest.mark.parametrize(
    "solver",
    [
        pp.Perseus(threads=1, max_stages=100),
        pp.QMDP(),
        pp.FastInformedBound(),
        pp.ControllerAscent(nodes=4, restarts=2, threads=1),
        pytest.param(pp.MCVI(max_descents=20, particles=32), marks=pytest.mark.slow),
        None,
    ],
)
def test_no_policy_takes_a_forbidden_action(solver):
    model = room()
    policy = solver.solve(model).policy if solver else pp.greedy_policy(model)
    assert pp.evaluate(model, policy, episodes=200).mean >= -10


def test_a_controllers_value_is_exact_beside_a_huge_penalty():
    model = bumping(-1e20)
    to_and_fro = pp.Controller(np.eye(4)[:2], np.eye(2)[::-1, None].repeat(2, axis=1))
    assert to_and_fro.start_value(model) == pytest.approx(-10)


def test_an_action_is_avoided_while_any_likely_state_forbids_it(caplog):
    parts = {"transition": [np.eye(2)] * 2, "observation": [np.ones((2, 1))] * 2, "discount": 0.5}
    reward = [[0.5, 100], [0.5, -np.inf]]
    assert value(pp.TabularModel(**parts, reward=reward, start=[0.9999, 1e-4])) == pytest.approx(1)
    assert value(pp.TabularModel(**parts, reward=reward, start=[1, 0])) == pytest.approx(200)
    assert not caplog.text
    assert value(pp.TabularModel(**parts, reward=np.ones((2, 2)), allowed=np.eye(2))) < -1e5
    assert "may take a forbidden action" in caplog.text


def test_the_mask_survives_deriving_and_saving(tmp_path):
    model = room()
    pp.save_model(model, tmp_path / "room.pomdp")
    for same in (pp.load_model(tmp_path / "room.pomdp"), pp.with_discount(model, 0.9)):
        assert np.array_equal(same.allowed, model.allowed)
        assert same.fingerprint == model.fingerprint
    limited = pp.with_horizon(pp.with_discount(model, 1), 2)
    assert np.array_equal(limited.allowed[: model.states], model.allowed)
    assert value(limited) == pytest.approx(-2)


def test_tables_may_leave_out_forbidden_and_terminal_rows():
    given = {
        "transition": [[[0, 1], [0, 0]], np.zeros((2, 2))],
        "observation": [np.ones((2, 1))] * 2,
        "reward": [[3, -np.inf], [np.nan, 7]],
        "state_names": ["here", "end"],
        "discount": 0.5,
    }
    model = pp.TabularModel(**given, terminal=["end"])
    assert (model.finished.tolist(), value(model)) == ([False, True], pytest.approx(3))
    with pytest.raises(pp.InputError, match="'here' allows no action"):
        pp.TabularModel(**given, terminal=[False, True], allowed=[[0, 1], [1, 1]])


def test_a_state_with_no_action_is_terminal_and_needs_no_observation():
    model = pp.model_from_functions(
        states=["here", "end"],
        actions={"here": ["go"], "end": []}.get,
        observations=["this", "that"],
        transition=lambda s, a: {"here": {"here": 0.5, "end": 0.5}}[s],
        observation=lambda a, s: {"here": {"this": 1}}[s],
        reward=lambda s, a: {"here": 1}[s],
        discount=1,
    )
    assert value(model) == pytest.approx(2)


@pytest.mark.parametrize("arguments", [3, 4])
def test_a_reward_of_the_whole_move_is_averaged(arguments):
    rng = np.random.default_rng(0)
    transition, sensor = dense(model := random_model(rng))
    gains = rng.normal(size=(7, 3, 7, 5)[:arguments])
    expected = np.einsum("ast,ato,sato->sa", transition, sensor, gains.reshape(7, 3, 7, -1))
    from_functions = pp.model_from_functions(
        states=range(7),
        actions=range(3),
        observations=range(5),
        transition=lambda s, a: dict(enumerate(transition[a, s])),
        observation=lambda s, a, t: dict(enumerate(sensor[a, t])),
        reward={3: lambda s, a, t: gains[s, a, t], 4: lambda s, a, t, o: gains[s, a, t, o]}[
            arguments
        ],
        discount=0.9,
    )
    tables = {"transition": model.transition, "observation": model.observation}
    assert from_functions.reward == pytest.approx(expected)
    assert pp.TabularModel(**tables, reward=gains, discount=0.9).reward == pytest.approx(expected)


def test_an_observation_may_depend_on_the_state_before():
    """To be told whether a coin has turned is as good as to see it."""
    parts = {
        "states": [0, 1],
        "actions": [0, 1],
        "observations": [False, True],
        "transition": lambda s, a: {s: 0.6, 1 - s: 0.4},
        "reward": lambda s, a: float(s == a),
        "start": {0: 1},
        "discount": 0.8,
    }
    model = pp.model_from_functions(**parts, observation=lambda s, a, t: {s != t: 1})
    assert value(model) == pytest.approx(fully_observed_values(model) @ model.start, abs=1e-3)
    assert value(model) == pytest.approx(5, abs=1e-3)
    assert list(model.state_names)[:3] == [(0,), (1,), (0, False)]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"reward": lambda s: 0}, r"reward must take \(state, action\) or .*, not \(s\)"),
        ({"reward": lambda s, a, t: 1 / 0}, r"reward\(\(\(0, 0\), 0\), 'north', .*ZeroDivision"),
        ({"reward": lambda s, a: "much"}, "must be a number, not 'much'"),
        ({"transition": lambda s, a, t: 0}, r"transition must take \(state, action\)"),
        ({"observation": {}}, "observation must be a function"),
        ({"observation": lambda s, a, t: {0: 0.5}}, r"observation\(.*sums to 0.5"),
        ({"actions": lambda s: 3}, r"actions\(\(\(0, 0\), 0\)\) gave 3"),
        ({"actions": MOVES, "allowed": lambda s: ["nort"]}, r"allowed\(.*mean 'north'"),
        ({"terminal": "end"}, "terminal must list states"),
        ({"terminal": ["end"]}, "terminal: unknown state"),
        ({"visible": lambda s: s.cell}, r"visible\(.*AttributeError"),
        ({"states": [[0]]}, "hashable"),
    ],
)
def test_a_faulty_function_is_named_with_its_arguments(changes, cause):
    with pytest.raises(pp.InputError, match=cause):
        room(**changes)
