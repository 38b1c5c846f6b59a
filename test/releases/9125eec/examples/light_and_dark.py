"""A differentiable model and DDP: a robot on a line must get from about 2 to 0.

It sees well only near 5, so the best plan goes there first.
"""

import pomdp_planners as pp


def light_and_dark(dimming: float) -> pp.DifferentiableModel:
    """Each function takes many states (n, 1) and actions (n, 1) at once."""
    return pp.DifferentiableModel(
        dynamics=lambda states, actions: states + actions,
        motion_noise=[1e-4],  # a matrix, its diagonal, or a function that gives them
        observation=lambda states: states,
        observation_noise=lambda states, actions: 0.01 + dimming * (states - 5) ** 2,
        reward=lambda states, actions, times: -0.1 * actions[:, 0] ** 2,
        final_reward=lambda states: -50 * states[:, 0] ** 2,
        start_mean=[2.0],
        start_covariance=[1.0],
        low=[-1.0],
        high=[1.0],
        horizon=20,
    )


model = pp.continuation(light_and_dark, [0.2, 2.0])  # solved by way of the easier one
plan = pp.DDP(max_iterations=100).solve(model, seed=0).policy
print(f"the plan goes out to {plan.means.max():.1f}, and ends at {plan.means[-1, 0]:.1f}")

detour = pp.evaluate(model, plan, episodes=500, seed=0)
straight = pp.evaluate(model, pp.greedy_policy(model), episodes=500, seed=0)
print(f"reward {detour.mean:.1f}, against {straight.mean:.1f} for going straight there")

run = plan.start(model)
run.observe(run.action(), [2.4])
print(f"after seeing 2.4, it moves by {run.action()[0]:.2f}")
