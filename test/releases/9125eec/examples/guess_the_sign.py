"""A simulator and MCVI: guess a number's sign, where each noisy look at it costs 1."""

import numpy as np

import pomdp_planners as pp

LOOK, MINUS, PLUS = range(3)


def step(
    states: np.ndarray, actions: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """For many states (n, 1) at once: the next, the observations, the rewards, and which end."""
    numbers, looking = states[:, 0], actions == LOOK
    seen = np.round(rng.normal(numbers, 0.1), 1) * looking  # rounded, so that they recur
    right = (numbers > 0) == (actions == PLUS)
    return states, seen, np.where(looking, -1, np.where(right, 10, -10)), ~looking


model = pp.GenerativeModel(
    start=lambda count, rng: rng.uniform(-1, 1, (count, 1)),
    step=step,
    actions=["look", "minus", "plus"],
    discount=0.95,
)

solution = pp.MCVI(max_descents=30).solve(model, seed=0)
print(f"value {solution.value:.1f}, with {len(solution.policy)} nodes")

run = solution.policy.start(model)
run.observe(run.action(), 0.6)
(mean,), (deviation,) = run.belief.moments()
print(f"after seeing 0.6 it believes {mean:.2f} +- {deviation:.2f}, and says {run.action()}")
