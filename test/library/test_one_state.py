"""Simulators of one state at a time, and Gymnasium's results."""

import enum
import pickle
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
import pytest

import pomdp_planners as pp
from pomdp_planners.models.layouts import layout_of

SIDES = ["left", "right"]


def tiger_step(state, action, rng):
    if action == "listen":
        return state, state if rng.random() < 0.85 else SIDES[state == "left"], -1, False
    return "gone", None, -100 if action == state else 10, True


def first_side(rng):
    return SIDES[rng.integers(2)]


def tiger(**changes):
    given = {"start": first_side, "step": tiger_step, "actions": ["listen", *SIDES]}
    return pp.GenerativeModel(**given | {"discount": 0.95} | changes)


def step_of(model, action=0, count=3):
    rng = np.random.default_rng(0)
    return model.simulate(model.first_states(count, rng), np.full(count, action), rng)


class Place(NamedTuple):
    x: int
    y: float


@dataclass(frozen=True, slots=True)
class Robot:
    place: Place
    load: str | None


class Colour(enum.IntEnum):
    RED = 1


@pytest.mark.parametrize(
    ("examples", "later"),
    [
        ([1, 2], [3, 0.5, None, "end"]),
        ([True, False], [True, 0.5]),
        (["a", None], ["b", ("c", 1), frozenset("ab"), 3]),
        ([(1, ("a", 2.5))], [(2, ("b", 0.5)), None, (1, 2, 3), (1, None)]),
        ([[1, 2]], [[3, 4], []]),
        ([[], [1]], [[1, 2]]),
        ([{"x": 1, "y": "up"}], [{"y": "down", "x": 2}, {}]),
        ([Robot(Place(1, 2.0), None)], [Robot(Place(0, 0.5), "box")]),
        ([Colour.RED], [Colour.RED]),
    ],
)
def test_values_come_back_as_they_were(examples, later):
    layout, values = layout_of(examples, "state"), examples + later
    back = layout.values(layout.rows(values))
    assert back == values
    assert list(map(type, back)) == list(map(type, values))


def test_arrays_keep_their_shape_and_type_while_that_fits():
    layout = layout_of([np.eye(2, dtype=int)], "state")
    assert layout.values(layout.rows([np.eye(2)]))[0].dtype == int
    assert layout.values(layout.rows([np.eye(2) / 2]))[0].tolist() == [[0.5, 0], [0, 0.5]]


def test_a_names_code_does_not_depend_on_what_was_seen_before():
    one, other = layout_of(["a"], "state"), layout_of(["b"], "state")
    assert one.rows(["a", "b"]).tolist() == other.rows(["b", "a"])[::-1].tolist()


def test_a_tiger_of_names_is_solved_run_and_stored(tmp_path):
    model = tiger()
    policy = pp.MCVI(max_descents=10, particles=64).solve(model, seed=0).policy
    pp.save_policy(policy, tmp_path / "tiger.npz", model)
    again = pickle.loads(pickle.dumps(tiger()))
    run = pp.load_policy(tmp_path / "tiger.npz", again).start(again)
    assert run.action() == "listen"
    for _ in range(4):
        if run.action() == "listen":
            run.observe("listen", "left")
    assert run.action() == "right"
    assert again.states_of(run.belief.states)[run.belief.weights.argmax()] == "left"
    assert model.states_of(policy.start(model, ["right"]).belief.states) == ["right"]


def test_a_users_policy_is_given_the_steps_own_observations():
    class Once:
        def start(self, model, belief=None, *, seed=0):
            self.heard = None
            return self

        def action(self):
            return {None: "listen", "left": "right", "right": "left"}[self.heard]

        def observe(self, action, observation):
            self.heard = observation

    result = pp.evaluate(tiger(), Once(), episodes=1000)
    assert result.mean == pytest.approx(-1 + 0.95 * (8.5 - 15), abs=1.5 * result.ci95)


@pytest.mark.parametrize(
    ("actions", "gain"),
    [
        (["stay", "go"], lambda action: action == "go"),
        (["stay", "go"], lambda action: action == 1),
        (["stay", "go"], lambda action: [0, 1][action]),
        ([-1, 5], lambda action: action / 5),
    ],
)
@pytest.mark.parametrize("start", [lambda rng: 0, lambda: 0, lambda n, rng: np.zeros((n, 1))])
def test_an_action_is_a_name_or_a_position_as_the_step_expects(actions, gain, start):
    def step(state, action, rng):
        return state + gain(action), rng.normal(), float(gain(action)), False

    outcome = step_of(tiger(start=start, step=step, actions=actions), action=1)
    assert outcome.states[:, 0].tolist() == outcome.rewards.tolist() == [1, 1, 1]
    assert len(set(outcome.observations[:, 0])) == 3


def test_a_step_that_also_runs_on_arrays_gets_a_draw_for_each_state():
    def step(state, action, rng):
        return state, state + rng.normal(), -1.0 * action, action == 1

    given = {"start": lambda n, rng: np.zeros(n), "step": step, "actions": range(2)}
    assert len(set(step_of(tiger(**given)).observations[:, 0])) == 3
    assert len(set(step_of(tiger(**given, batched=True)).observations[:, 0])) == 1


def test_a_likelihood_and_a_bound_may_be_of_one_state():
    model = tiger(
        likelihood=lambda state, heard: 0.85 if state == heard else 0.15,
        upper_bound=lambda state: 0 if state == "gone" else 10,
    )
    run = pp.greedy_policy(model).start(model, SIDES)
    run.observe("listen", "left")
    belief = dict(zip(model.states_of(run.belief.states), run.belief.weights, strict=True))
    assert belief == pytest.approx({"left": 0.85, "right": 0.15})
    assert model.upper_bound(run.belief.states).tolist() == [10, 10]


@pytest.mark.parametrize(
    ("step", "total"),
    [
        (lambda s, a, rng: (s + 1, 0, 1, False, bool(s >= 2)), 1.75),
        (lambda s, a, rng: (s + 1, 0, 1, bool(s >= 2), False, {}), 1.75),
        (lambda s, a, rng: (s + 1, 0, 1, bool(s >= 2), {}), 1.75),
        (lambda s, a, rng: (s + 1, 1, False, bool(s >= 2), {}), 1.75),
        (lambda s, a, rng: (s + 1, 1, bool(s >= 2), {}), 1.75),
        (lambda s, a, rng: (s + 1, 0, 1, bool(s >= 2), 2), 1.3125),
        (lambda s, a, rng: (s + 1, s, a + 1, a > 0, s[:, 0] >= 2), 1.75),
        (lambda s, a, rng: (s + 1, a + 1, a > 0, s[:, 0] >= 2, {}), 1.75),
    ],
)
def test_truncated_ends_an_episode_and_is_no_duration(step, total):
    model = tiger(start=lambda n, rng: np.zeros(n), step=step, actions=[0], discount=0.5)
    assert pp.evaluate(model, pp.greedy_policy(model), episodes=2).mean == total


@pytest.mark.slow
def test_a_numba_step_runs_compiled_with_the_same_results():
    def step(state, action, rng):
        (x, y), marks = state
        marks[action] += 1
        return (Place(x + action, y + rng.normal()), marks), (x > 0, y), -x, x > 5, False

    given = {"start": lambda rng: (Place(1, 0.0), np.zeros(3, int))}
    plain, compiled = tiger(step=step, **given), tiger(step=numba.njit(step), **given)
    assert plain._compiled_step is None
    assert compiled._compiled_step is not None
    for ours, theirs in zip(step_of(compiled, 2), step_of(plain, 2), strict=True):
        assert ours.tolist() == theirs.tolist()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"step": lambda s, a: 0}, r"step must take \(state, action, rng\), not \(s, a\)"),
        ({"start": "left"}, "start must be a function"),
        ({"step": lambda s, a, rng: {}[s]}, r"step\('\w+', '\w+', rng\) raised KeyError"),
        ({"step": lambda s, a, rng: (s, s, "much", False)}, r"must give \(next_state, obs"),
        ({"step": lambda s, a, rng: (s, s, np.nan, False)}, "rewards must be finite"),
        ({"step": lambda s, a, rng: (0, 0, False, False, {})}, "never uses the state"),
        ({"likelihood": lambda s, o: None}, r"likelihood\('\w+', .*\) must be a number"),
        ({"upper_bound": lambda: 0}, r"upper_bound must take \(state\)"),
        ({"batched": True}, r"start must take \(count, rng\)"),
    ],
)
def test_a_faulty_function_is_named(changes, cause):
    with pytest.raises(pp.InputError, match=cause):
        tiger(**changes)


def test_a_reward_of_minus_infinity_is_refused_with_advice():
    with pytest.raises(pp.InputError, match=r"cannot forbid an action, so give it a finite cost"):
        pp.GenerativeModel(
            start=lambda rng: 0,
            step=lambda state, action, rng: (state, 0, -np.inf if action == "fly" else -1, False),
            actions=["walk", "fly"],
            discount=0.5,
        )
