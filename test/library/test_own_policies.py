"""`evaluate` takes any object that can start a run, on every kind of model."""

import random
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import stored_policies
from scipy import sparse
from smooth_models import linear

import pomdp_planners as pp
from pomdp_planners.numerics.parallel import process_pool
from pomdp_planners.policies.particle.lookahead import Lookahead


class Always:
    """It is its own run."""

    def __init__(self, action):
        self.chosen = action

    def start(self, model, belief=None, *, seed=0):
        return self

    def action(self):
        return self.chosen

    def observe(self, action, observation):
        pass


class ListenOnce(Always):
    def start(self, model, belief=None, *, seed=0):
        self.chosen = "listen"
        return self

    def observe(self, action, observation):
        doors = {"hear-left": "open-right", "hear-right": "open-left"}
        self.chosen = doors[observation] if action == "listen" else "listen"


class AtRandom:
    def start(self, model, belief=None, *, seed=0):
        return Always(random.Random(seed).choice(list(model.action_names)))


class Forwarding:
    def __init__(self, policy):
        self.policy = policy

    def __getattr__(self, name):
        return getattr(self.policy, name)

    def start(self, model, belief=None, *, seed=0):
        self.started = True
        return self.policy.start(model, belief, seed=seed)


TIGER = pp.open_model("tiger")


def counter(**more):
    """Each `up` earns 1 and lasts 2; the third ends the episode."""

    def step(states, actions, rng):
        up = actions == 0
        return states + up[:, None], states + 1, 1.0 * up, states[:, 0] + up >= 3, 1.0 + up

    return pp.GenerativeModel(
        start=lambda n, rng: np.zeros((n, 1)),
        step=step,
        actions=["up", "wait"],
        discount=0.5,
        **more,
    )


def slide():
    """The action is the chance of sliding into state 1, and a step in state 0 costs its square."""

    def tables(push):
        moves = sparse.csr_array([[1 - push[0], push[0]], [0, 1]])
        return moves, np.eye(2), [-(push[0] ** 2), 0]

    return pp.ContinuousActionModel(tables=tables, low=[0], high=[1], discount=0.5, start=[1, 0])


def assert_near(result, known):
    assert result.mean == pytest.approx(known, abs=2 * result.ci95 + 1e-9)


def test_built_in_and_plain_objects_are_policies_and_runs():
    for name in stored_policies.DOMAINS:
        assert isinstance(policy := stored_policies.load(name), pp.Policy)
        assert isinstance(policy.start(stored_policies.model_of(name)), pp.Run)
    assert isinstance(Always(0), pp.Policy)
    assert not isinstance(AtRandom(), pp.Run)


def test_on_tables_it_earns_the_exact_value():
    result = pp.evaluate(TIGER, ListenOnce(None), episodes=3000, horizon=4)
    assert_near(result, (-1 + 0.95 * (0.85 * 10 - 0.15 * 100)) * (1 + 0.95**2))
    assert (result.success_rate, result.horizon) == (None, 4)
    result = pp.evaluate(TIGER, Always("listen"), horizon=2, stop=["tiger-left"])
    assert result.success_rate == pytest.approx(0.5, abs=0.05)
    assert result.mean == pytest.approx(-1.95 * (1 - result.success_rate))


def test_with_continuous_actions_it_earns_the_exact_value():
    result = pp.evaluate(slide(), Always(0.5), horizon=3, stop=[1])
    assert_near(result, -0.25 * (1 + 0.25 + 0.25**2))
    assert result.success_rate == pytest.approx(1 - 0.5**3, abs=0.03)


def test_on_mixtures_it_earns_the_exact_value():
    model = pp.MixtureModel(
        shifts=[[1.0, 0]],
        noise=0.1 * np.eye(2),
        sensor=pp.Softmax.near((0, 0), 1.0),
        reward=[pp.Mixture([1], [[0, 0]], np.eye(2))],
        start=pp.Mixture([1], [[0, 0]], np.eye(2)),
        discount=0.5,
        exact_reward=lambda states, actions: states[:, 0],
    )
    assert_near(pp.evaluate(model, Always(0), episodes=400, horizon=3), 0.5 + 2 * 0.25)


def test_on_a_simulator_durations_macros_and_forfeits_count():
    model = counter(macros=[pp.Macro("climb", "up", until=[])], horizon=8, forfeit=-256)
    results = [pp.evaluate(model, Always(name), episodes=2) for name in ("up", "climb", "wait")]
    assert [(r.mean, r.success_rate) for r in results] == [(21 / 16, 1), (21 / 16, 1), (-1, 0)]
    assert pp.evaluate(counter(), Always("up"), episodes=2, horizon=2).success_rate is None


def test_on_a_differentiable_model_it_earns_the_exact_value():
    model = pp.DifferentiableModel(
        dynamics=lambda states, actions: states + actions,
        motion_noise=[0.5],
        observation=lambda states: states,
        observation_noise=[1.0],
        reward=lambda states, actions, times: -actions[:, 0] * times,
        final_reward=lambda states: -(states[:, 0] ** 2),
        start_mean=[0.0],
        start_covariance=[1.0],
        low=[-1.0],
        high=[1.0],
        horizon=3,
    )
    assert_near(pp.evaluate(model, Always([0.5])), -0.5 * (0 + 1 + 2) - (1.5**2 + 1 + 3 * 0.5))


@pytest.mark.parametrize(
    ("name", "episodes", "horizon"),
    [
        ("alpha_vectors", 300, 10),
        ("graph", 300, 10),
        ("controller", 300, 10),
        ("continuous_actions", 40, 12),
        ("mixtures", 40, 10),
        ("particle_graph", 80, 30),
        ("feedback", 20, None),
    ],
)
def test_a_wrapped_built_in_policy_earns_what_it_does_unwrapped(name, episodes, horizon):
    model, policy = stored_policies.model_of(name), stored_policies.load(name)
    fast = pp.evaluate(model, policy, episodes=10 * episodes, horizon=horizon)
    plain = pp.evaluate(model, wrapped := Forwarding(policy), episodes=episodes, horizon=horizon)
    assert wrapped.started
    assert plain.mean == pytest.approx(fast.mean, abs=1.5 * np.hypot(fast.ci95, plain.ci95))
    assert (plain.success_rate is None) == (fast.success_rate is None)


def test_a_run_is_told_the_visible_part_of_its_first_state():
    same = np.eye(2)
    model = pp.TabularModel(
        transition=[same] * 2, observation=[same] * 2, reward=same, discount=0.5, visible=[0, 1]
    )
    for policy in (pp.greedy_policy(model), Lookahead(qmdp=False)):
        assert pp.evaluate(model, Forwarding(policy), episodes=20, horizon=1).mean == 1


def test_a_subclass_that_acts_otherwise_is_not_simulated_as_its_parent():
    class Deaf(pp.AlphaVectorPolicy):
        def action(self, belief):
            return 0

    result = pp.evaluate(TIGER, Deaf([[0, 0]], [1]), episodes=2, horizon=1)
    assert result.mean == -1


def test_one_seed_gives_one_result_on_any_executor_and_progress_reaches_the_end():
    def result(executor, seed=0):
        done = []
        limits = {"episodes": 2100, "horizon": 1, "seed": seed}
        found = pp.evaluate(TIGER, AtRandom(), progress=done.append, executor=executor, **limits)
        assert (done, done[-1]) == (sorted(done), 2100)
        return found

    with ThreadPoolExecutor(2) as threads, process_pool(2) as processes:
        assert result(None) == result(threads) == result(processes) != result(None, seed=1)
    assert_near(result(None), (-1 - 45 - 45) / 3)


@pytest.mark.parametrize(
    ("model", "action", "cause"),
    [
        (TIGER, "lisen", "did you mean 'listen'"),
        (TIGER, 3, "not among the model's 3"),
        (TIGER, ["listen"], "unhashable"),
        (slide(), 1.5, "must lie between"),
        (slide(), [0.5, 0.5], "shape"),
        (pp.open_model("colinear"), None, "unknown action"),
        (counter(), 0.5, "unknown action"),
        (linear(), "left", "it must"),
        (linear(), linear().low * np.nan, "it must"),
    ],
)
def test_a_bad_action_is_named(model, action, cause):
    with pytest.raises(pp.InputError, match=f"the policy chose .*no action: .*{cause}"):
        pp.evaluate(model, Always(action))


@pytest.mark.parametrize(
    ("model", "policy", "cause"),
    [
        (TIGER, "greedy", "a str is not a policy"),
        (TIGER, pp.Solution(Always(0)), "a Solution is not a policy"),
        (TIGER, AtRandom, "the class AtRandom is not a policy"),
        (TIGER, range(3), "a range is not a policy"),
        (TIGER, SimpleNamespace(start=lambda model: Always(0)), "start must take"),
        (TIGER, SimpleNamespace(start=lambda *_, seed: None), "start must return a run"),
        (Always(0), TIGER, "is not a model"),
        ("tiger", Always(0), "a str is not a model"),
    ],
)
def test_what_is_no_policy_or_no_model_is_refused(model, policy, cause):
    with pytest.raises(pp.InputError, match=cause):
        pp.evaluate(model, policy)
