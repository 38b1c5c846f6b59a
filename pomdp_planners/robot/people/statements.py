"""This module parses what people say of where the target is, and gives its likelihood."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.mixture.softmax import COMPASS, Softmax
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.world.geometry import Pose

LONGEST = 200  # characters
SHOWN_ROOMS = 30
NEAR = "near you"
BEARINGS = {f"{name} of you": turn * math.pi / 4 for turn, name in enumerate(COMPASS)}
SIDES = {
    name: turn * math.pi / 2
    for turn, name in enumerate(("in front of you", "left of you", "behind you", "right of you"))
}
SYNONYMS = {
    r"(close|next) to you|nearby|close by": NEAR,
    r"ahead( of you)?": "in front of you",
    r"(?:to|on) your (left|right)": r"\1 of you",
    r"(?:to the |to your )?(left|right|(?:north|south)? ?(?:east|west)?)(?: of you)?": r"\1 of you",
}
OPENING = re.compile(
    r"(?:(?:she|he|they|it|the (?:target|person)) )?(?:(?:is|s|are|re) )?"
    r"(?P<no>(?:not|isn t|aren t) )?(?P<place>.*)"
)


@dataclass(frozen=True)
class Statement:
    """A `Statement` puts the target at `place`: a phrase of the grammar, or a room if `is_room`."""

    place: str
    is_room: bool = False
    negated: bool = False

    def __str__(self) -> str:
        phrase = f"in {self.place}" if self.is_room else self.place
        return f"not {phrase}" if self.negated else phrase

    def holds(
        self, points: Floats, rooms: Ints, floor: ReachableFloor, pose: Pose, near: float
    ) -> Floats:
        """Return the chance (n,) that a careful speaker would agree, for a robot at `pose`."""
        if self.is_room:
            agreed = 1.0 * (np.array(floor.names) == self.place)[rooms]
        elif self.place == NEAR:
            agreed = Softmax.near(pose[:2], near).probabilities(points)[:, 1]
        else:
            heading = BEARINGS.get(self.place, pose.yaw + SIDES.get(self.place, 0.0))
            agreed = Softmax.bearings(pose[:2], heading=heading).probabilities(points)[:, 0]
        return 1 - agreed if self.negated else agreed

    def likelihood(
        self, floor: ReachableFloor, pose: Pose, options: TargetOptions, points: Floats, rooms: Ints
    ) -> Floats:
        """Return the likelihood (n,). A speaker may be mistaken, so no place is ruled out."""
        return 1 - options.trust * (1 - self.holds(points, rooms, floor, pose, options.near))


def parse_statement(text: str, floor: ReachableFloor) -> Statement:
    """Read a sentence, or raise `InputError` with a reply that lists what is understood."""
    opening = OPENING.fullmatch(_words(text)) if len(text) <= LONGEST else None
    if opening:
        place, negated = opening["place"], bool(opening["no"])
        if re.fullmatch(r"far( away)?( from you)?", place):
            return Statement(NEAR, negated=not negated)
        for name in (*floor.names, *floor.unreachable):
            if re.fullmatch(rf"(in|inside|at) (the )?{re.escape(_words(name))}", place):
                if name not in floor.names:
                    raise InputError(f"not used: the robot cannot reach {name}")
                return Statement(name, True, negated)
        for pattern, phrase in SYNONYMS.items():
            place = found.expand(phrase) if (found := re.fullmatch(pattern, place)) else place
        for phrase in (NEAR, *BEARINGS, *SIDES):
            if re.sub(r"\W", "", phrase) == place.replace(" ", ""):
                return Statement(phrase, negated=negated)
    rooms = floor.names
    raise InputError(
        f"not understood: {text[:LONGEST]!r}. Say [she is] [not] and then one of: "
        f"{', '.join([*BEARINGS, *SIDES, NEAR])}, far from you, in the ROOM. The rooms are "
        f"{', '.join(rooms[:SHOWN_ROOMS])}{', ...' if len(rooms) > SHOWN_ROOMS else ''}."
    )


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))
