"""Continuous actions: aim at a hidden target, told only whether each shot fell short."""

import numpy as np

import pomdp_planners as pp

TARGETS = np.array([0.2, 0.5, 0.9])  # the states
SHORT, LONG = 0, 1  # the observations


def tables(aim: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """This action's transitions (S, S), observations (S, O) and rewards (S,)."""
    misses = aim[0] - TARGETS
    return np.eye(len(TARGETS)), np.column_stack([misses < 0, misses >= 0]), -(misses**2)


model = pp.ContinuousActionModel(tables=tables, low=[0], high=[1], discount=0.8)
solution = pp.SampledPerseus(beliefs=100, max_stages=60).solve(model, seed=0)
print(f"value {solution.value:.4f}")

run, target, aims = solution.policy.start(model), 0.5, []
for _ in range(3):
    (aim,) = action = run.action()
    run.observe(action, SHORT if aim < target else LONG)
    aims.append(aim)
    print(f"aimed at {aim:.2f}; the belief is now {run.belief.round(2)}")
