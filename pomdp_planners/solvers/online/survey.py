"""This module tries simple policies on a generative model, to learn how to value its leaves."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.models.generative import PLANNED_TAIL, GenerativeModel
from pomdp_planners.models.heuristics import Heuristics
from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.numerics.clock import now
from pomdp_planners.solvers.online.interpreted import Interpreter
from pomdp_planners.solvers.online.scenarios import RANDOM, STATE, TIME, Rules
from pomdp_planners.solvers.online.tree import WEIGHT

RUNS = 32  # of each policy
ROLLOUT_TAIL = 0.01  # a rollout ends when the discount has shrunk a reward to this part
LONGEST = 200  # steps of a rollout


class Survey:
    """A `Survey` runs the heuristics' rollout policy, a random one, and each action repeated.

    Attributes:
        rules: for the search. Without heuristics, the best of those policies is the rollouts'.
        reward_scale: the size of a typical reward.
        rollout_length: the mean steps of a rollout.
        speed: the model's steps a second.
    """

    def __init__(
        self, model: GenerativeModel, heuristics: Heuristics, summary: Floats, deadline: float
    ) -> None:
        self._model, self._heuristics = model, heuristics
        discount = model.discount
        cut_off = discount**model.horizon <= PLANNED_TAIL and not model.forfeit
        longest = math.log(ROLLOUT_TAIL) / math.log(discount) if discount < 1 else math.inf
        self._steps = min(1 / (1 - discount) if discount < 1 else math.inf, model.horizon)
        self.rules = Rules(
            discount=discount,
            horizon=math.inf if cut_off else float(model.horizon),
            forfeit=model.forfeit,
            repeats=model.repeats,
            scales=np.ones(model.readings),
            default_action=RANDOM,
            rollout_steps=math.ceil(min(longest, model.horizon, LONGEST)),
            tail=0.0,
            ceiling=0.0,
            optimism=0.0,
            has_rollout=heuristics.rollout is not None,
            has_bounds=heuristics.bounds is not None,
            has_upper_bound=model.has_bound and heuristics.bounds is None,
        )
        self._judge(*self._play(summary, deadline))

    def _play(self, summary: Floats, deadline: float) -> tuple[Floats, Floats, Mask, Floats]:
        """Return the rewards and weights (steps, A + 2, runs), who forfeits, and what is seen."""
        model, rng, rules = self._model, np.random.default_rng(0), self.rules._replace(forfeit=0.0)
        interpreter, policies = Interpreter(model, self._heuristics), model.actions + 2
        began, first = now(), model.first_states(RUNS, rng)
        model.simulate(first[:2], np.zeros(2, int), rng)
        affordable = (deadline - now()) / (2 * policies * (now() - began))
        runs, began = int(np.clip(affordable, 2, RUNS)), now()
        self._first, summaries = first[:runs], np.tile(summary, (runs, 1))
        particles = np.zeros((policies * runs, STATE + model.dimensions))
        particles[:, WEIGHT], particles[:, STATE:] = 1, np.tile(first[:runs], (policies, 1))
        actions = np.arange(policies).repeat(runs)  # the last two: at random, and the rollouts'
        weights, seen = [particles[:, WEIGHT].copy()], []
        rewards: list[Floats] = []
        for _ in range(rules.rollout_steps):
            actions[-2 * runs : -runs] = rng.integers(model.actions, size=runs)
            actions[-runs:] = interpreter.default_actions(summaries, RANDOM, rng)
            going = np.flatnonzero(weights[-1] > 0)
            moved, observed = particles[going], np.zeros((len(particles), model.readings))
            moved[:, WEIGHT] = 1
            rewards.append(np.zeros(len(particles)))
            rewards[-1][going], observed[going] = interpreter.advance(
                moved, actions[going], rules, rng
            )
            interpreter.update(summaries, actions[-runs:], observed[-runs:])
            moved[:, WEIGHT] *= particles[going, WEIGHT]
            particles[going] = moved
            weights.append(particles[:, WEIGHT].copy())
            seen.append(observed[going])
            if now() >= deadline or not weights[-1].any():
                break
        self.speed = sum(map(len, seen)) / (now() - began)
        late = (particles[:, TIME] >= rules.horizon).reshape(policies, runs)
        shape = -1, policies, runs
        return np.reshape(rewards, shape), np.reshape(weights, shape), late, np.vstack(seen)

    def _judge(self, rewards: Floats, weights: Floats, late: Mask, seen: Floats) -> None:
        model, rules = self._model, self.rules
        taken, endless = weights[:-1] > 0, rules.horizon == math.inf
        sizes = np.unique(np.abs(np.append(rewards[rewards != 0], model.forfeit or [])))
        self.reward_scale = float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 1.0
        later = slice(len(rewards) // 2, None)
        rates = rewards[later].sum(axis=(0, 2)) / taken[later].sum(axis=(0, 2)).clip(1)
        tails = rates * self._steps if endless else np.full(len(rates), model.forfeit)
        values = (rewards * weights[:-1]).sum(axis=0) + weights[-1] * tails[:, None]
        values += late * model.forfeit * model.discount**model.horizon
        best = -1 if rules.has_rollout else int(values[:-1].mean(axis=1).argmax())
        steady = endless and taken[:, best].all() and np.ptp(rewards[:, best]) == 0
        needless = rules.has_bounds or (steady and not rules.has_rollout and len(rewards) > 1)
        self.rollout_length = 0.0 if needless else float(taken[:, best].sum(axis=0).mean())
        # A reward that ends the episode is earned only once.
        again = rewards[weights[1:] > 0].max(initial=0) * self._steps
        ceiling = max(again, rewards.max(), model.forfeit)
        if model.has_bound:
            ceiling = min(ceiling, model.upper_bound(self._first).max())
        deviations = seen.std(axis=0)
        self.rules = rules._replace(
            scales=1 / np.where(deviations > 0, deviations, 1),
            default_action=best if 0 <= best < model.actions else RANDOM,
            rollout_steps=0 if needless else rules.rollout_steps,
            tail=float(tails[best]),
            ceiling=float(ceiling),
            optimism=self.reward_scale,
        )
