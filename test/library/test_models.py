import numpy as np
import pytest
from hypothesis import given
from small_models import assert_same, block_model, dense, random_model, seeds

import pomdp_planners as pp
from pomdp_planners import ImpossibleObservationError, InputError, Perseus, TabularModel
from pomdp_planners.beliefs.discrete import update
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.models.blocks import find_blocks


def test_bayes_rule():
    assert update(tiger(), np.array([0.85, 0.15]), 0, 0)[0] == pytest.approx(0.7225 / 0.745)


def small_model(**changes):
    given = {"transition": [np.eye(2)], "observation": [np.eye(2)], "reward": [[0], [1]]}
    return TabularModel(**given | {"discount": 0.9} | changes)


def test_an_impossible_observation_leaves_the_belief():
    model = small_model(start=[1, 0])
    run = Perseus().solve(model).policy.start(model)
    with pytest.raises(ImpossibleObservationError):
        run.observe(0, 1)
    assert run.belief.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"transition": [[[1, 0], [0.5, 0.6]]]}, "transition of action 0, state 1.*1.1"),
        ({"observation": [[[1.5, -0.5], [0, 1]]]}, "observation of action 0, state 0.*negative"),
        ({"observation": [[[np.nan, 1], [0, 1]]]}, "state 0.*nan"),
        ({"transition": [np.eye(3)]}, "shape"),
        ({"transition": []}, "0 tables for 1 actions"),
        ({"start": [0, 0]}, "start must"),
        ({"discount": 2}, "discount"),
        ({"reward": [[0], [np.inf]]}, "reward of action 0, state 1"),
        ({"state_names": "ab", "transition": [[[1, 0], [0, 0]]]}, "state 'b'.*sums to 0"),
        ({"state_names": "aa"}, "two states have the name 'a'"),
        ({"horizon": 5}, "longer than the horizon"),
        (
            {"visible": [0, 1], "transition": [np.full((2, 2), 0.5)], "observation": [[[1], [1]]]},
            "must be part of the observation",
        ),
    ],
)
def test_a_faulty_model_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        small_model(**changes)


def tiger_functions(**changes):
    sides = ["left", "right"]
    given = {
        "states": sides,
        "actions": ["listen", *sides],
        "observations": sides,
        "transition": lambda s, a: {s: 1} if a == "listen" else dict.fromkeys(sides, 0.5),
        "observation": lambda a, s: {
            o: (0.85 if o == s else 0.15) if a == "listen" else 0.5 for o in sides
        },
        "reward": lambda s, a: -1 if a == "listen" else -100 if a == s else 10,
        "discount": 0.95,
    }
    return pp.model_from_functions(**given | changes)


def test_functions_give_the_same_model_as_arrays():
    assert_same(tiger_functions(), tiger())
    assert tiger_functions(start={"right": 1}).start.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"transition": lambda s, a: {"lefft": 1}}, r"transition\('left', 'listen'\).*mean 'left'"),
        ({"transition": lambda s, a: s}, "must be a dictionary"),
        (
            {"observation": lambda a, s: {s: 0.9}},
            "observation of action 'listen', state 'left'.*0.9",
        ),
        ({"reward": lambda s, a: None}, "reward of action 'listen', state 'left'"),
        ({"actions": []}, "at least one action"),
    ],
)
def test_a_faulty_function_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        tiger_functions(**changes)


@given(seeds)
def test_no_belief_leaves_the_blocks(seed):
    rng = np.random.default_rng(seed)
    model = block_model(rng) if seed % 2 else random_model(rng, observations=12)
    blocks, (transition, sensor) = find_blocks(model), dense(model)
    assert len(blocks.sizes) > 4 or not seed % 2
    for block in range(1, len(blocks.sizes)):
        joint = np.einsum("ast,ato->aot", transition[:, blocks.states(block)], sensor)
        assert all(len(set(blocks.of[after > 0])) <= 1 for after in joint.reshape(-1, model.states))


def test_every_public_name_exists():
    assert all(callable(getattr(pp, name)) for name in pp.__all__)
    assert {"Perseus", "load_model", "evaluate"} <= set(dir(pp))
    assert not hasattr(pp, "Persues")
