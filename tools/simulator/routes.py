"""Choose routes as a surveyor would: always head for the nearest road not yet driven today."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from .roads import Road


class Leg(NamedTuple):
    """One road, driven in one direction."""

    road: int
    forward: bool


class RoutePlanner:
    """Plans legal routes, and remembers the day's roads so that its trips complement each other."""

    def __init__(self, roads: list[Road]) -> None:
        leaving: dict[int, list[Leg]] = defaultdict(list)
        arrival: dict[Leg, int] = {}
        for index, road in enumerate(roads):
            for junction in (road.start, road.end):
                if road.leads_from(junction):
                    leg = Leg(index, junction == road.start)
                    leaving[junction].append(leg)
                    arrival[leg] = road.other_end(junction)
        self.legs = list(arrival)
        # A car makes a U-turn only where it has no other road to take.
        self._onward = {
            leg: [turn for turn in leaving[junction] if turn.road != leg.road] or leaving[junction]
            for leg, junction in arrival.items()
        }
        self._lengths_m = [road.length_m for road in roads]
        self._driven: set[int] = set()

    def start_day(self) -> None:
        self._driven.clear()

    def plan(self, first: Leg, length_m: float, rng: np.random.Generator) -> list[Leg]:
        """A route that begins with `first` and is at least `length_m` long."""
        route: list[Leg] = []
        ahead = deque([first])
        while length_m > 0:
            if not ahead:
                ahead = self._path_to_new_road(route[-1], rng)
            leg = ahead.popleft()
            route.append(leg)
            self._driven.add(leg.road)
            length_m -= self._lengths_m[leg.road]
        return route

    def _path_to_new_road(self, current: Leg, rng: np.random.Generator) -> deque[Leg]:
        came_from = {current: current}
        frontier = [current]
        while frontier:
            reached = []
            for leg in frontier:
                for turn in self._onward[leg]:
                    if turn not in came_from:
                        came_from[turn] = leg
                        reached.append(turn)
            if new := [leg for leg in reached if leg.road not in self._driven]:
                path = deque([new[rng.integers(len(new))]])
                while came_from[path[0]] != current:
                    path.appendleft(came_from[path[0]])
                return path
            frontier = reached
        self._driven.clear()  # every road has been driven, so start again
        return self._path_to_new_road(current, rng)
