"""Gaussian mixtures and VB-POMDP: keep near someone who wanders, told only their bearing.

The state is their place less ours, so a step of ours shifts it the other way.
"""

import numpy as np

import pomdp_planners as pp

STEPS = {"east": (1, 0), "north": (0, 1), "west": (-1, 0), "south": (0, -1)}

model = pp.MixtureModel(
    shifts=-np.array(list(STEPS.values())),
    noise=0.2 * np.eye(2),
    sensor=pp.Softmax.bearings(near=1.0),  # says one of the four bearings, or "near"
    reward=[pp.Mixture([10], [step], np.eye(2)) for step in STEPS.values()],
    start=pp.Mixture([0.5, 0.5], [[0, 4], [0, -4]], np.eye(2)),  # far north, or far south
    discount=0.9,
    action_names=STEPS,
)

solution = pp.VBPOMDP(beliefs=50, components=40, max_stages=100).solve(model, seed=0)
simulated = pp.evaluate(model, solution.policy, episodes=50, horizon=30, seed=0)
print(f"value {solution.value:.1f}; in simulation {simulated.mean:.1f} +- {simulated.ci95:.1f}")

replies = {}
for word in ("north", "south"):
    run = solution.policy.start(model)
    run.observe(run.action(), word)
    replies[word] = run.action()
    print(f"told {word}, it expects them at {run.belief.mean.round(1)} and goes {replies[word]}")
