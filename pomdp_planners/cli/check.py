"""`check`: validates a file and describes it."""

from __future__ import annotations

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

from pomdp_planners.cli.files import kind_named, model_for, open_file, refuse_flags
from pomdp_planners.cli.report import Answer
from pomdp_planners.formats.policies import Model, StoredPolicy
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.feedback.policy import FeedbackPolicy
from pomdp_planners.policies.graph import PolicyGraph
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.policies.particle.regions import RegionPolicy


def run(arguments: Namespace) -> Answer:
    if (kind := kind_named(arguments.file)) == "scenario":
        refuse_flags(arguments, "a scenario", "model")
        return _describe_scenario(Path(arguments.file).expanduser())
    if kind == "parameter file":
        refuse_flags(arguments, "a parameter file", "model")
        return _describe_parameters(Path(arguments.file).expanduser())
    if kind == "bag":
        from pomdp_planners.cli.check_bag import describe_bag

        refuse_flags(arguments, "a bag", "model")
        return describe_bag(Path(arguments.file).expanduser())
    opened = open_file(arguments)
    if isinstance(opened, StoredPolicy):
        return _describe_policy(opened, model_for(opened, arguments))
    refuse_flags(arguments, "this file", "model")
    if isinstance(opened, Model):
        return _describe_model(opened)
    from pomdp_planners.cli.check_map import describe

    return describe(opened)


def _describe_parameters(path: Path) -> Answer:
    from pomdp_planners.ros.parameter_values import read_parameter_file

    sections = read_parameter_file(path)
    lines = [
        f"  {nodes}: {name} = {value}" for nodes, given in sections for name, value in given.items()
    ]
    data = {"kind": "parameters", "parameters": len(lines)}
    return Answer(data, "\n".join([f"A file of {len(lines)} valid parameters.", *lines]))


def _describe_scenario(path: Path) -> Answer:
    from pomdp_planners.tasks.mission.scenario import TASKS
    from pomdp_planners.tasks.mission.scenario_files import load_scenario

    scenario = load_scenario(path)
    goals, sites, cases = len(scenario.goals), len(scenario.sites), len(scenario.cases)
    data = {
        "kind": "scenario",
        "task": scenario.task,
        "goals": goals,
        "sites": sites,
        "cases": cases,
    }
    return Answer(
        data,
        f"A scenario of {scenario.task}: one goal of {goals}, and {scenario.present} "
        f"{TASKS[scenario.task]} of {sites}, in {cases} cases.",
    )


def _describe_model(model: Model) -> Answer:
    real = hasattr(model, "dimensions")
    data: dict[str, Any] = {
        "kind": "model",
        "states": getattr(model, "states", None),
        **({"dimensions": getattr(model, "dimensions", None)} if real else {}),
        "actions": getattr(model, "actions", None),
        "observations": getattr(model, "observations", None),
        "discount": model.discount,
        "fingerprint": model.fingerprint,
    }
    states = f"{data['dimensions']} real dimensions" if real else f"{data['states']} states"
    lines = [
        f"A model of {states}, {data['actions'] or 'continuous'} actions "
        f"and {data['observations'] or 'real'} observations, with a discount of "
        f"{model.discount:g}."
    ]
    if isinstance(model, TabularModel):
        data["horizon"] = model.horizon
        data["transitions"] = sum(table.nnz for table in model.transition)
        data["visible"] = 1 if model.visible is None else int(model.visible.max()) + 1
        lines.append(
            f"{data['transitions']} transitions can happen. Expected rewards run from "
            f"{model.reward.min() + 0:g} to {model.reward.max() + 0:g}."
        )
        if data["visible"] > 1:
            lines.append(f"The fully observed part of the state has {data['visible']} values.")
        if model.steps == math.inf:
            lines.append("To solve it, give a --horizon or a --discount.")
    return Answer(data, "\n".join(lines))


def _describe_policy(stored: StoredPolicy, model: Model | None) -> Answer:
    policy: Any = stored.policy
    data: dict[str, Any] = {
        "kind": "policy",
        "size": len(policy),
        "states": getattr(policy, "states", None),
        **{name: getattr(stored, name) for name in ("fingerprint", "discount", "horizon")},
        "value": None if model is None else policy.start_value(model),
    }
    if isinstance(policy, PolicyGraph):
        text = f"A policy graph of {len(policy)} nodes, for {policy.edges.shape[1]} observations."
    elif isinstance(policy, FeedbackPolicy):
        text = f"A plan of {len(policy)} steps, for beliefs of {policy.layout.size} numbers."
    elif isinstance(policy, ParticleGraph):
        text = f"A policy graph of {len(policy)} nodes, for {policy.dimensions} real dimensions."
    elif isinstance(policy, RegionPolicy):
        text = f"A policy of {len(policy.solved)} subtasks, with {len(policy)} nodes in all."
    elif isinstance(policy, Controller):
        data["parameters"], kind = policy.parameters, "circulant" if policy.circulant else "general"
        text = f"A {kind} controller of {len(policy)} nodes and {policy.parameters} parameters."
    elif isinstance(policy, MixturePolicy):
        data["dimensions"], data["components"] = policy.dimensions, len(policy.means)
        text = (
            f"A policy of {len(policy)} alpha functions, made of {len(policy.means)} Gaussians in "
            f"{policy.dimensions} dimensions."
        )
    else:
        text = f"A policy of {len(policy)} vectors over {policy.states} states."
    if model is not None:
        text += f"\nIt fits the model, and gives its start the value {data['value']:.6g}."
    return Answer(data, text)
