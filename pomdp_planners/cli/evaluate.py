"""The command `evaluate` estimates a policy's reward by simulation."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Hashable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pomdp_planners.catalog import changed, is_domain, make_solver, open_model
from pomdp_planners.cli.files import as_solved, refuse_flags
from pomdp_planners.cli.online import describe_search, evaluate_search, open_search
from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import named_file
from pomdp_planners.formats.policies import read_stored
from pomdp_planners.models.labels import Labels
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.parallel import current_cluster
from pomdp_planners.policies.evaluation import Evaluation, evaluate
from pomdp_planners.policies.kinds import Model
from pomdp_planners.policies.particle.lookahead import Lookahead
from pomdp_planners.solvers.greedy import DRAWN_ACTIONS, greedy_policy

BASELINES = TabularModel._baselines  # no other kind has more
ONLINE = "online"


def run(arguments: Namespace) -> Answer:
    """Simulate a stored policy, a baseline or online search, and report its mean reward."""
    given = open_model(arguments.model)
    stop = _stop_states(given, arguments)
    online = arguments.policy == ONLINE and not Path(ONLINE).is_file()
    if not online:
        refuse_flags(arguments, "an offline policy", "step_time", "leaves", "bound", "option")
    model, policy = _open_search(given, arguments) if online else _open_policy(given, arguments)
    if flags := getattr(policy, "_execution_flags", ()):
        chosen = {name: value for name in flags if (value := getattr(arguments, name))}
        policy = policy.executed(**chosen)
    else:
        refuse_flags(arguments, "this kind of policy", "particles", "nearest")
    ends = None if stop is None else _at_every_step(stop, given, model)
    if online:
        return _searched(model, policy, ends, arguments)
    with progress_bar() as show:
        total = arguments.episodes
        result = evaluate(
            model,
            policy,
            episodes=total,
            horizon=arguments.horizon,
            stop=ends,
            seed=arguments.seed,
            progress=lambda done: show(f"episodes: {done} of {total}", done, total),
            executor=current_cluster(),
        )
    return Answer(asdict(result), _sentence(result, ends))


def _sentence(result: Evaluation, stop: list[Hashable] | None) -> str:
    text = (
        f"Mean discounted reward {result.mean:.5g} ± {result.ci95:.2g} (95%), over "
        f"{result.episodes} episodes of up to {result.horizon} steps."
    )
    if result.success_rate is not None:
        text += f"\n{result.success_rate:.1%} of them "
        text += "succeeded." if stop is None else "reached a stop state."
    return text


def _open_search(model: Any, arguments: Namespace) -> tuple[Model, Any]:
    refuse_flags(arguments, "online search, whose steps are timed here", "scheduler")
    model = changed(model, arguments.discount, None)
    return open_search(_bounded(model, arguments) if model._discrete_states else model, arguments)


def _searched(
    model: Model, policy: Any, stop: list[Hashable] | None, arguments: Namespace
) -> Answer:
    result = evaluate_search(model, policy, stop, arguments)
    data, text = describe_search(policy)
    return Answer(asdict(result) | data, f"{_sentence(result, stop)}\n{text}")


def _stop_states(model: Any, arguments: Namespace) -> list[int] | None:
    """Return the positions of the states that `--stop` names, or else of a domain's end states."""
    if not model._discrete_states:
        refuse_flags(arguments, "a model with real states", "stop")
    elif arguments.stop:
        return [state for word in arguments.stop for state in _states(word, model.state_names)]
    elif is_domain(arguments.model) and model.finished.any():
        return np.flatnonzero(model.finished).tolist()
    return None


def _at_every_step(states: list[int], given: Any, model: Any) -> list[Hashable]:
    """Name states of the given model in `model`, which has each once a step if it has a horizon."""
    firsts = range(0, model.states, given.states)
    return [model.state_names[first + state] for first in firsts for state in states]


def _open_policy(model: Model, arguments: Namespace) -> tuple[Model, Any]:
    """Return the stored policy or the baseline, with the model that it is simulated on."""
    name = arguments.policy
    if name not in BASELINES or Path(name).is_file():
        stored = read_stored(named_file(name, (*BASELINES, ONLINE)))
        model = changed(as_solved(model, stored), arguments.discount, None)
        needs_values = getattr(stored.policy, "_needs_bounded_values", False)
        return _bounded(model, arguments) if needs_values else model, stored.policy_for(model)
    model = model._with_listed_actions(DRAWN_ACTIONS, np.random.default_rng(arguments.seed))
    model = changed(model, arguments.discount, None)
    if name not in model._baselines:
        known = " and ".join(model._baselines)
        raise InputError(f"{name} is for discrete states; this model takes {known}")
    if name == "greedy":
        return model, greedy_policy(model)
    if not model._discrete_states:
        return model, Lookahead(qmdp=True)
    model = _bounded(model, arguments)
    return model, make_solver(name, "tabular").solve(model).policy


def _bounded(model: Any, arguments: Namespace) -> Model:
    """Return a tabular model with the `--horizon`, if it has neither a horizon nor a discount."""
    endless = model.discount == 1 and model.horizon is None
    return changed(model, None, arguments.horizon) if endless else model


def _states(word: str, names: Labels) -> range:
    """Return the positions that a name, a number or a range stands for."""
    texts = Labels("state", len(names), map(str, names))
    span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word)
    if span is None or word in texts:
        return range(texts.index(word), texts.index(word) + 1)
    first, last = (texts.index(int(end)) for end in (span[1], span[2] or span[1]))
    if first > last:
        raise InputError(f"--stop: the range {word} is empty")
    return range(first, last + 1)
