"""This module saves a long solve's work as it goes, so that it can resume however it ends."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from pomdp_planners.errors import InputError

logger = logging.getLogger(__name__)

SECONDS = 2.0  # between two saves, at least
COST_FACTOR = 20  # the time between two saves is also at least so many times as long as one takes


class Checkpoint(AbstractContextManager["Checkpoint"]):
    """This context calls `save` now and then after a change, and on leaving. Failure only warns."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save, self._due = save, time.monotonic() + SECONDS
        self._unsaved = self._failed = False

    def changed(self) -> None:
        """Note that there is unsaved work, and save it if a save is due."""
        self._unsaved = True
        if time.monotonic() > self._due:
            self._flush()

    def __exit__(self, *_: object) -> None:
        self._flush()

    def _flush(self) -> None:
        if self._unsaved and not self._failed:
            began, self._unsaved = time.monotonic(), False
            try:
                self._save()
            except InputError as error:
                self._failed = True
                logger.warning(f"{error}; going on without the cache")
            self._due = time.monotonic() + max(SECONDS, COST_FACTOR * (time.monotonic() - began))
