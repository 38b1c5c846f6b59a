"""This module holds what the scenes share that have a person in them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, parse_settings
from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.sim.episode import Episode
from pomdp_planners.sim.person import STEPS_PER_FRAME, Household, PersonOptions
from pomdp_planners.sim.scene import Scene, Truth, draw_places, flag
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.grid import BLOCKING


@dataclass(kw_only=True, eq=False)
class PersonScene(Scene):
    """This is a scene with a person, and a detector of people."""

    person: Point | None = flag("where they are at first", "X Y")
    detector: tuple[str, ...] | None = flag(
        "such as range=3 or field_of_view=90", "NAME=VALUE ...", str
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.override_group("detector", DetectorSpec, self.detector)
        if self.person:
            self.override({"person.start": list(self.person)}, ["sim_base"])
        place = self.person_options.start
        if place and not 0 <= self.maps.grid.at(place, outside=-1) < BLOCKING:
            raise InputError(
                f"the person at {place[0]:g} {place[1]:g} is not in the map's free space"
            )

    @property
    def person_options(self) -> PersonOptions:
        """These describe the person, by the flags and the parameters."""
        return self.parameters["sim_base"].options("person", PersonOptions)

    def override_group(
        self, group: str, kind: type[Options], settings: tuple[str, ...] | None
    ) -> None:
        """Set a group's parameters in every node, from a flag's texts of the form `name=value`."""
        values = parse_settings(kind, settings or ())
        checked = vars(kind(**values))
        self.override({f"{group}.{name}": checked[name] for name in values})

    def for_demo(self, map_name: str, rng: np.random.Generator) -> PersonScene:
        """The person starts out of the detector's range, if the home is large enough."""
        start, options = draw_places(self.maps.space, rng, self.start)[0], self.person_options
        if options.start or not options.present:
            return replace(self, start=start)
        floor = self.maps.floor_around(start[:2])
        reach = self.parameters["sim_base"].options("detector", DetectorSpec).range
        far = np.hypot(*(floor.points - start[:2]).T) > 1.5 * reach
        chances = floor.by_point(floor.prior(parse_prior(options.prior))) * (far + 1e-9)
        x, y = rng.choice(floor.points, p=chances / chances.sum()).tolist()
        return replace(self, start=start, person=(x, y))


@dataclass(eq=False)
class PersonTruth(Truth):
    """This truth holds the person, and what detects and speaks of them."""

    household: Household

    def watch(self, episode: Episode) -> tuple[Floats | None, str | None]:
        """Return the detector's frame at the steps when one is due, and what was said."""
        if episode.base.steps % STEPS_PER_FRAME:
            return None, None
        if not episode.base.steps:
            self.household.move_into(episode.home, episode.base)
        frame, said = self.household.step(episode.base.pose)
        if person := self.household.person:
            episode.walk.append((episode.base.time, *person.position))
        return frame, said
