"""This module reads the parameters `qos_overrides.TOPIC.ROLE.POLICY`. It imports no ROS."""

from __future__ import annotations

import re
from typing import NamedTuple

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.formats.yaml_files import choice, flag, number

PREFIX = "qos_overrides."
NAME = re.compile(r"qos_overrides\.([^.]+)\.((?:publisher|subscription)(?:_\w+)?)\.(\w+)")
CHOICES = {
    "history": ("keep_last", "keep_all", "system_default"),
    "reliability": ("reliable", "best_effort", "best_available", "system_default"),
    "durability": ("volatile", "transient_local", "best_available", "system_default"),
    "liveliness": ("automatic", "manual_by_topic", "best_available", "system_default"),
}
DURATIONS = ("deadline", "lifespan", "liveliness_lease_duration")  # in nanoseconds
POLICIES = (*CHOICES, *DURATIONS, "depth", "avoid_ros_namespace_conventions")
DEEPEST, FOR_EVER = 2**31 - 1, 2**63 - 1


class Override(NamedTuple):
    """An override sets one policy of a topic's publisher or subscription, which is its `role`."""

    topic: str
    role: str
    policy: str
    value: str | int | bool


def read_override(name: str, text: object) -> Override:
    """Return what a parameter says, or raise `InputError`. `text` is as `read_mapping` gives it."""
    where = f"parameter {name}"
    if not (parts := NAME.fullmatch(name)):
        raise InputError(
            f"{where} must be named {PREFIX}TOPIC.publisher.POLICY or "
            f"{PREFIX}TOPIC.subscription.POLICY"
        )
    topic, role, policy = parts.groups()
    if policy not in POLICIES:
        raise InputError(f"{where}: there is no policy '{policy}'; {suggest(policy, POLICIES)}")
    if policy in CHOICES:
        return Override(topic, role, policy, choice(text, CHOICES[policy], where))
    if policy != "depth" and policy not in DURATIONS:
        return Override(topic, role, policy, flag(text, where))
    found, most = number(text, where), DEEPEST if policy == "depth" else FOR_EVER
    if found != int(found) or not 0 <= found <= float(most):
        raise InputError(f"{where} must be a whole number from 0 to {most}, not {text}")
    return Override(topic, role, policy, min(int(found), most))  # a float rounds FOR_EVER up
