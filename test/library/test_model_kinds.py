"""What the public functions that take any model do with each kind."""

import numpy as np
import pytest
from smooth_models import linear

import pomdp_planners as pp


def test_greedy_takes_the_best_reward_now():
    tiger, sure = pp.open_model("tiger"), [0.95, 0.05]
    assert pp.greedy_policy(tiger).start(tiger).action() == "listen"
    assert pp.greedy_policy(tiger).start(tiger, sure).action() == "open-right"
    shots = pp.ContinuousActionModel(
        tables=lambda aim: (np.eye(2), np.eye(2), -((aim[0] - np.array([0.2, 0.9])) ** 2)),
        low=[0],
        high=[1],
        discount=0.5,
    )
    assert pp.greedy_policy(shots).start(shots).action() == pytest.approx([0.55], abs=0.05)
    with pytest.raises(pp.InputError, match="a str is not a model"):
        pp.greedy_policy("tiger")


def test_a_discount_or_a_horizon_is_refused_where_it_cannot_be_changed():
    with pytest.raises(pp.InputError, match="takes no other discount"):
        pp.with_discount(linear(), 0.9)
    with pytest.raises(pp.InputError, match="takes no other horizon"):
        pp.with_horizon(pp.open_model("colinear"), 5)
