"""Problems of pomdp-py and environments of Gymnasium, against their known optima."""

import random
import sys
from unittest.mock import MagicMock

import gymnasium as gym
import numpy as np
import pytest

import pomdp_planners as pp

SOLVER = pp.Perseus(threads=1, max_stages=100)


@pytest.fixture
def problems():
    """pomdp-py's examples, by module. It has wheels for some machines only."""
    pytest.importorskip("pomdp_py")
    return lambda name: pytest.importorskip(f"pomdp_py.problems.{name}")


def test_pomdp_pys_tiger_has_its_optimum_and_its_own_objects(problems):
    tiger = problems("tiger.tiger_problem")
    before, model = random.getstate(), pp.model_from_pomdp_py(tiger.make_tiger(), discount=0.95)
    assert random.getstate() == before
    solution = SOLVER.solve(model)
    assert solution.value == pytest.approx(19.371, abs=0.01)
    run = solution.policy.start(model)
    for _ in range(2):
        assert run.action() == tiger.TigerAction("listen")
        run.observe(tiger.TigerAction("listen"), tiger.TigerObservation("tiger-left"))
    assert run.action() == tiger.TigerAction("open-right")


def test_a_few_steps_are_worth_what_pomdp_py_computes(problems):
    from pomdp_py import value

    problem = problems("tiger.tiger_problem").make_tiger()
    agent, model = problem.agent, pp.model_from_pomdp_py(problem, discount=0.95)
    sets = list(agent.all_states), list(agent.all_actions), list(agent.all_observations)
    models = agent.transition_model, agent.observation_model, agent.reward_model
    theirs = value(agent.belief.get_histogram(), *sets, *models, 0.95, horizon=3)
    assert SOLVER.solve(pp.with_horizon(model, 3)).value == pytest.approx(theirs, abs=1e-3)


def test_a_policy_earns_its_value_in_pomdp_pys_own_rocksample(problems):
    rocks = problems("rocksample.rocksample_problem")
    random.seed(0)
    problem = rocks.create_instance(3, 2)
    model = pp.model_from_pomdp_py(problem, discount=0.95, terminal=lambda state: state.terminal)
    assert not model.allowed.all()
    solution, returns, env = SOLVER.solve(model), [], problem.env
    for _ in range(300):
        env.apply_transition(problem.agent.belief.random())
        run, rewards = solution.policy.start(model), []
        while not env.state.terminal:
            action = run.action()
            assert action in problem.agent.policy_model.get_all_actions(state=env.state)
            rewards.append(env.state_transition(action, execute=True))
            run.observe(action, env.provide_observation(problem.agent.observation_model, action))
        returns.append(rewards @ 0.95 ** np.arange(len(rewards)))
    assert np.mean(returns) == pytest.approx(solution.value, abs=3 * np.std(returns) / 300**0.5)


def test_load_and_unload_is_deterministic_though_its_probabilities_are_not(problems):
    from pomdp_py import Particles

    module = problems("load_unload.load_unload")
    first = module.LUState(0, False)
    problem = module.LoadUnloadProblem(first, Particles([first]))
    to_and_fro = 101 * 0.95**19 / (1 - 0.95**20) - 20
    solution = SOLVER.solve(pp.model_from_pomdp_py(problem, discount=0.95))
    assert solution.value == pytest.approx(to_and_fro, abs=0.01)


def test_tag_whose_probabilities_fall_short_is_simulated_or_estimated(
    problems, monkeypatch, caplog
):
    for drawing in ("pygame", "cv2"):
        monkeypatch.setitem(sys.modules, drawing, MagicMock())
    tag = problems("tag.problem")
    monkeypatch.setattr(random, "sample", lambda among, _: [random.choice(sorted(among, key=str))])
    problem = tag.TagProblem((0, 0), (1, 1), tag.GridMap(2, 2, set()))
    given = {"discount": 0.95, "terminal": lambda state: state.target_found}
    simulator = pp.model_from_pomdp_py(problem, **given)
    assert "becomes a simulator, as the probabilities" in caplog.text
    tables = pp.model_from_pomdp_py(problem, **given, tabular=True)
    solution = SOLVER.solve(tables)

    class OnTables:
        def start(self, model, belief=None, *, seed=0):
            return solution.policy.start(tables)

    earned = pp.evaluate(simulator, OnTables(), episodes=150)
    assert earned.mean == pytest.approx(solution.value, abs=2 * earned.ci95)


def test_a_simulator_of_pomdp_py_repeats_with_a_seed(problems):
    tiger = problems("tiger.tiger_problem")
    model = pp.model_from_pomdp_py(tiger.make_tiger().agent, discount=0.95, tabular=False)
    states, actions = model.first_states(50, np.random.default_rng(0)), np.zeros(50, int)
    one, other = (model.simulate(states, actions, np.random.default_rng(1)) for _ in range(2))
    assert one.observations.tolist() == other.observations.tolist()
    assert set(model.states_of(one.states)) == set(tiger.TransitionModel().get_all_states())


@pytest.mark.parametrize(
    ("name", "optimum"), [("FrozenLake-v1", 14 / 17), ("CliffWalking-v1", -13)]
)
def test_a_toy_text_environment_has_its_known_optimum(name, optimum):
    solution = SOLVER.solve(pp.model_from_gymnasium(gym.make(name), discount=1))
    assert [solution.value, solution.upper_bound] == pytest.approx([optimum] * 2, abs=1e-3)


def test_a_simulated_cart_pole_moves_as_the_environment_does():
    env = gym.wrappers.TransformObservation(gym.make("CartPole-v1"), lambda seen: seen[::2], None)
    model, rng = pp.model_from_gymnasium(env, discount=0.99), np.random.default_rng(0)
    states = model.first_states(3, rng)
    env.reset()
    env.unwrapped.state = model.states_of(states)[1]["state"]
    for action in (0, 1, 1):
        step = model.simulate(states, np.full(3, action), rng)
        assert step.observations[1] == pytest.approx(env.step(action)[0])
        states = step.states
    assert model.horizon == 500


def test_a_step_around_an_environment_outlasts_its_time_limit(caplog):
    env = gym.make("FrozenLake-v1", is_slippery=False, max_episode_steps=2000)
    env.reset()

    def step(state, action, rng):
        env.unwrapped.s = state
        return env.step(action)

    model = pp.GenerativeModel(start=lambda rng: 0, step=step, actions=range(4), discount=0.9)
    moved = model.simulate(np.zeros((3000, 1)), np.full(3000, 2), np.random.default_rng(0))
    assert (moved.states == 1).all()
    assert not moved.done.any()
    assert "truncated is ignored" in caplog.text


class Hidden(gym.Env):
    """Its count of steps is out of reach, as a physics engine's state is."""

    action_space = observation_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.counter = iter(range(10**6))
        return 0, {}

    def step(self, action):
        return next(self.counter), 0.0, False, False, {}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pp.model_from_gymnasium(Hidden(), discount=0.9), "does not repeat its steps"),
        (lambda: pp.model_from_gymnasium(gym.make("Pendulum-v1"), discount=0.9), "list some of"),
        (lambda: pp.model_from_gymnasium("CartPole-v1", discount=0.9), "not a Gymnasium"),
        (lambda: pp.model_from_pomdp_py("tiger", discount=0.9), "neither a POMDP"),
    ],
)
def test_what_cannot_be_converted_is_refused(make, cause):
    with pytest.raises(pp.InputError, match=cause):
        make()
