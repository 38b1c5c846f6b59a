"""This module reads a policy in the format that its content shows, and writes one by suffix."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pomdp_planners.errors import InputError, located
from pomdp_planners.formats.appl import in_models_order, may_be_for_pomdpx, read_appl, write_appl
from pomdp_planners.formats.archive import (
    Fields,
    note,
    read_archive,
    reporting_damage,
    write_archive,
)
from pomdp_planners.formats.disk import check_place, suffix_of
from pomdp_planners.formats.kinds import SUFFIXES, format_of
from pomdp_planners.formats.policy_kinds import kind_of_file, writer_of
from pomdp_planners.formats.pomdp_solve import (
    check_converged,
    read_alpha,
    read_graph,
    write_alpha,
    write_graph,
)
from pomdp_planners.formats.text import read_text
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.memory import refusing_without_memory
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.base import Policy
from pomdp_planners.policies.graph import PolicyGraph, graph_of, vectors_of
from pomdp_planners.policies.kinds import Model, check_pair

logger = logging.getLogger(__name__)

MAX_BYTES = 2_000_000_000
READERS: dict[str, Callable[[str, Path], Policy]] = {
    ".alpha": read_alpha,
    ".pg": read_graph,
    ".policy": read_appl,
}


@dataclass(frozen=True)
class StoredPolicy:
    """A `StoredPolicy` is a policy with what its file says of its model, if that is anything."""

    path: Path
    policy: Any
    fingerprint: str | None = None
    discount: float | None = None
    horizon: int | None = None
    for_map: bool = False
    format: str = ".npz"
    in_appls_order: bool = False

    def policy_for(self, model: Model | None) -> Any:
        """Return the policy, with its states numbered as they are in a model that it fits."""
        if self.in_appls_order and isinstance(model, TabularModel):
            return in_models_order(self.policy, model, self.path)
        return self.policy

    def check_fits(self, model: Model) -> None:
        """Raise an `InputError` that names the file if the policy is for another model."""
        with located(self.path):
            check_pair(model, self.policy)
        if self.fingerprint not in (None, model.fingerprint):
            steps = f" and a horizon of {self.horizon}" if self.horizon else ""
            advice = ""
            if isinstance(self.policy, AlphaVectorPolicy | PolicyGraph):
                advice = ". To try it on this one all the same, convert it to .alpha"
            raise InputError(
                f"{self.path}: was solved for another model, with a discount of {self.discount}"
                f"{steps}{advice}"
            )
        if self.format == ".pg" and isinstance(model, TabularModel):
            check_converged(self.policy, model, self.path)


def load_policy(path: str | Path, model: Model | None = None) -> Any:
    """Read any policy file. Given a model, refuse a policy that is for another.

    Give the model with a policy of APPL's, which may number a POMDPX file's states differently.
    """
    stored = read_stored(Path(path))
    if model is not None:
        stored.check_fits(model)
    return stored.policy_for(model)


def read_stored(path: Path, *, or_for_map: bool = False) -> StoredPolicy:
    """Read a model's policy with what its file says of the model, or if allowed a map's policy."""
    shown = format_of(path)
    if shown and SUFFIXES[shown] == "model":
        raise InputError(f"{path}: is a model, where a policy is needed")
    suffix = shown or suffix_of(path)  # by its name, a damaged file gets its own format's message
    with refusing_without_memory(f"{path}: reading this policy"):
        if suffix not in READERS:
            return _read_ours(path, or_for_map)
        text = read_text(path, MAX_BYTES)
        appls = suffix == ".policy" and may_be_for_pomdpx(text)
        return StoredPolicy(path, READERS[suffix](text, path), format=suffix, in_appls_order=appls)


def _read_ours(path: Path, or_for_map: bool) -> StoredPolicy:
    header, arrays = read_archive(path)
    kind = kind_of_file(path, header)
    if not (kind.write or or_for_map):
        raise InputError(f"{path}: holds a policy of kind '{header['kind']}', not a model's")
    with reporting_damage(path):
        policy = kind.read(header, Fields(arrays))
        if not kind.write:
            return StoredPolicy(path, policy, for_map=True)
        discount = note(header, "discount", float | int | None)
        horizon = note(header, "horizon", float | int | None) and int(header["horizon"])
        if not 0 <= (discount or 0) <= 1 or (horizon or 0) < 0:
            raise InputError(f"no model has a discount of {discount} and a horizon of {horizon}")
        fingerprint = note(header, "fingerprint", str | None)
        return StoredPolicy(path, policy, fingerprint, discount, horizon)


def save_policy(policy: Policy, path: str | Path, model: Model | None = None) -> None:
    """Write `.alpha`, `.pg` or `.policy` if the name ends so, and otherwise our own format.

    Ours records the model's fingerprint. Turning vectors into a graph, or back, needs the model.
    """
    path = Path(path)
    if model is not None:
        StoredPolicy(path, policy).check_fits(model)
    check_writable(path, type(policy))
    if suffix_of(path) not in READERS:
        kind, write = writer_of(type(policy))
        header, arrays = write(policy)
        header |= {key: getattr(model, key, None) for key in ("fingerprint", "discount", "horizon")}
        write_archive(path, {"kind": kind, **header}, arrays)
    else:
        _export(policy, path, model if isinstance(model, TabularModel) else None)


def check_writable(path: Path, kind: type) -> None:
    """Refuse, before any work is done, a file that cannot hold a policy of this class."""
    if suffix_of(path) in (".pomdp", ".pomdpx", ".yaml", ".yml"):
        raise InputError(f"{path}: a policy's file ends in .npz, .alpha, .pg or .policy")
    if suffix_of(path) in READERS and kind not in (AlphaVectorPolicy, PolicyGraph):
        raise InputError(f"{path}: the format cannot hold this kind of policy; use .npz")
    if kind is object:
        raise InputError(f"{path}: to store its policy, the solver must name that class as `makes`")
    if not kind.__module__.startswith("pomdp_planners."):
        writer_of(kind)
    check_place(path)


def _export(policy: Any, path: Path, model: TabularModel | None) -> None:
    """Write vectors or a graph in another program's format, converting them if it needs that."""
    if model is not None and model.horizon:
        logger.warning(
            f"{path}: fits the model only as `convert --horizon {model.horizon}` writes it"
        )
    as_graph = suffix_of(path) == ".pg"
    if isinstance(policy, PolicyGraph) != as_graph:
        if model is None:
            raise InputError(f"{path}: going between vectors and a graph needs the --model")
        policy = graph_of(policy, model) if as_graph else vectors_of(policy, model)
    if as_graph:
        write_graph(policy, path)
    elif suffix_of(path) == ".alpha":
        write_alpha(policy, path)
    else:
        write_appl(policy, path, model)
