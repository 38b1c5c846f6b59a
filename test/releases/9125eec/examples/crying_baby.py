"""A tabular model from plain functions, solved by Perseus and as a controller of two nodes.

The crying baby of Kochenderfer (2015): hunger is hidden, and crying only hints at it.
"""

import pomdp_planners as pp


def transition(state: str, action: str) -> dict[str, float]:
    if action == "feed":
        return {"sated": 1}
    return {"hungry": 1} if state == "hungry" else {"sated": 0.9, "hungry": 0.1}


def observation(action: str, state: str) -> dict[str, float]:
    crying = 0.8 if state == "hungry" else 0.1
    return {"crying": crying, "quiet": 1 - crying}


model = pp.model_from_functions(
    states=["sated", "hungry"],
    actions=["ignore", "feed"],
    observations=["quiet", "crying"],
    transition=transition,
    observation=observation,
    reward=lambda state, action: -10 * (state == "hungry") - 5 * (action == "feed"),
    discount=0.9,
)

vectors = pp.Perseus(max_stages=1000, threads=1).solve(model, seed=0)
controller = pp.ControllerAscent(nodes=2, restarts=8, max_iterations=200).solve(model, seed=0)
simulated = pp.evaluate(model, controller.policy, episodes=2000, seed=0)

print(f"Perseus, which tracks a belief: {vectors.value:.2f}")
print(f"a controller, which needs none: {controller.value:.2f}")
print(f"the controller in simulation: {simulated.mean:.2f} +- {simulated.ci95:.2f}")
