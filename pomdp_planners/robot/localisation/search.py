"""This module decides when to localise globally, and has the localiser ready without waiting."""

from __future__ import annotations

from concurrent.futures import Executor, Future

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.localisation.evidence import NEUTRAL, THROUGH
from pomdp_planners.robot.localisation.global_localiser import GlobalLocaliser, localiser_for
from pomdp_planners.robot.localisation.hypotheses import FIT, PAINTED, WEIGHT
from pomdp_planners.world.clearance import Clearance


class SearchTrigger:
    """This asks for global localisation soon after the fit has worsened, then ever more rarely."""

    DROP, MARGIN, LONGEST = 0.25, 4.0, 32

    def __init__(self) -> None:
        self._usual = self._recent = 0.8
        self._pause = self._waited = 0

    def is_due(self, rows: Floats) -> bool:
        """Take the hypotheses after a scan, and return whether to search the whole map now."""
        weight = rows.item(0, WEIGHT)
        fit = rows.item(0, FIT) - (NEUTRAL - THROUGH) * rows.item(0, PAINTED)
        self._recent += 0.4 * (fit - self._recent)
        self._usual += 0.01 * (fit - self._usual)
        self._waited += 1
        second = max(rows.item(1, WEIGHT), 0.0) if len(rows) > 1 else 0.0
        if weight - second > self.MARGIN and self._recent > self._usual - self.DROP:
            self._pause = max(self._pause - 1, 0)
            return False
        return self._waited > self._pause

    def searched(self) -> None:
        """Note that a search was made."""
        self._waited, self._pause = 0, min(2 * self._pause + 1, self.LONGEST)


class Localisers:
    """This has a map's global localiser built on `background`, the first time that it is asked for.

    Meanwhile the one of an earlier map serves, since it only proposes poses.
    """

    def __init__(self, background: Executor) -> None:
        self._background = background
        self._ready: GlobalLocaliser | None = None
        self._building: Future[GlobalLocaliser] | None = None
        self._asked: Clearance | None = None

    def of(self, clearance: Clearance) -> GlobalLocaliser | None:
        """Return the newest localiser that is ready, and see to one for this map."""
        if self._building is None and self._asked is not clearance:
            self._asked = clearance
            self._building = self._background.submit(localiser_for, clearance)
        if self._building and self._building.done():
            building, self._building = self._building, None
            self._ready = building.result()
        return self._ready
