"""Tiger from its tables: listen for the tiger, then open the other door."""

import numpy as np

import pomdp_planners as pp

anew = np.full((2, 2), 0.5)  # an opened door hides the tiger again, and tells nothing
model = pp.TabularModel(
    transition=[np.eye(2), anew, anew],  # for each action, (S, S)
    observation=[[[0.85, 0.15], [0.15, 0.85]], anew, anew],  # for each action, (S, O)
    reward=[[-1, -100, 10], [-1, 10, -100]],  # (S, A)
    discount=0.95,
    state_names=["tiger-left", "tiger-right"],
    action_names=["listen", "open-left", "open-right"],
    observation_names=["hear-left", "hear-right"],
)

solution = pp.Perseus(max_stages=2000, threads=1).solve(model, seed=0)
print(f"value {solution.value:.2f}, with {len(solution.policy)} vectors")

run = solution.policy.start(model)
while (action := run.action()) == "listen":
    run.observe(action, "hear-left")
    print(f"heard it on the left, where it now is with a chance of {run.belief[0]:.2f}")
print(action)
