"""The truth and the scene of the task `reverse`."""

from dataclasses import dataclass

from pomdp_planners.tasks.reverse.task import Distance

from pomdp_planners.sim.scene import Scene, Truth, draw_places, flag


class ReverseTruth(Truth):
    def time_limit(self, episode):
        return 60.0

    def mistake(self, trip, result):
        return "" if abs(trip.length - self.goal.metres) < 0.15 else "it went another distance"


@dataclass(kw_only=True, eq=False)
class ReverseScene(Scene):
    task = "reverse"

    metres: float | None = flag("how far", "X")

    def draw(self, rng):
        start = draw_places(self.maps.space, rng, self.start)[0]
        return ReverseTruth(start, Distance(self.metres or 0.5), *rng.spawn(2))


SCENE = ReverseScene
