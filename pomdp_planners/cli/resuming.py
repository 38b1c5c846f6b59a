"""This module lets `solve` go on from the subtasks that an interrupted solve had finished."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.checkpoint import Checkpoint
from pomdp_planners.formats.policies import load_policy, save_policy
from pomdp_planners.models.regions import PartitionedModel
from pomdp_planners.numerics.arrays import fingerprint
from pomdp_planners.numerics.parallel import process_pool
from pomdp_planners.policies.kinds import Model
from pomdp_planners.policies.particle.regions import RegionPolicy, SolvedWay
from pomdp_planners.resources import cache_folder

logger = logging.getLogger(__name__)


@contextmanager
def resuming(model: Model, solver: object, seed: int) -> Iterator[dict[str, Any]]:
    """Yield more arguments for `solve`, and delete the cached file once every subtask is solved."""
    assert isinstance(model, PartitionedModel)
    path, solved = cache_folder() / f"{fingerprint(model.fingerprint, solver, seed)}.npz", {}
    try:
        if path.exists() and isinstance(earlier := load_policy(path, model), RegionPolicy):
            solved.update(earlier.solved)
    except InputError as error:
        logger.warning(f"{error}; solving again")
    no_ways = np.full((model.regions + 1,) * 2, -1)
    checkpoint = Checkpoint(lambda: save_policy(RegionPolicy(solved, no_ways), path, model))

    def keep(done: Mapping[str, SolvedWay]) -> None:
        solved.update(done)
        checkpoint.changed()

    with checkpoint, process_pool() as pool:
        yield {"executor": pool, "solved": dict(solved), "keep": keep}
    if len(solved) == len(model.subtasks):
        with suppress(OSError):
            path.unlink()
