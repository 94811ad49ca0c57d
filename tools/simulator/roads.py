"""The road graph: junctions, and the roads that run from one to the next."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from .arrays import Floats, distances_along_m, points_along

FIRST_ELEMENT_ID = 900_010_000_000_001
MIN_SEGMENT_M = 2.0


class Flow(Enum):
    """Which way traffic may go, relative to the order of a road's vertices."""

    BOTH = auto()
    FORWARD = auto()
    BACKWARD = auto()


class Kind(Enum):
    MAIN = auto()
    LOCAL = auto()
    ROUNDABOUT = auto()


SPEED_LIMIT_KPH = {Kind.MAIN: 50, Kind.LOCAL: 30, Kind.ROUNDABOUT: 20}


@dataclass(eq=False)
class Road:
    """One stretch between two junctions; `line_m` includes both of them."""

    start: int
    end: int
    line_m: Floats
    name: str
    kind: Kind
    flow: Flow = Flow.BOTH
    bridge: bool = False
    landmark: bool = False  # part of a feature from landmarks.py; random edits skip it

    @property
    def length_m(self) -> float:
        return float(distances_along_m(self.line_m)[-1])

    def leads_from(self, junction: int) -> bool:
        """Whether a car at this end may enter."""
        return self.flow is not (Flow.BACKWARD if junction == self.start else Flow.FORWARD)

    def other_end(self, junction: int) -> int:
        return self.end if junction == self.start else self.start


@dataclass
class RoadGraph:
    """A graph that is edited in place while the town is laid out."""

    junctions_m: list[Floats] = field(default_factory=list)
    roads_at: list[list[Road]] = field(default_factory=list)

    def add_junction(self, xy_m: Floats) -> int:
        self.junctions_m.append(xy_m)
        self.roads_at.append([])
        return len(self.junctions_m) - 1

    def add(self, road: Road) -> Road:
        self.roads_at[road.start].append(road)
        self.roads_at[road.end].append(road)
        return road

    def remove(self, road: Road) -> None:
        self.roads_at[road.start].remove(road)
        self.roads_at[road.end].remove(road)

    def roads(self) -> list[Road]:
        """Every road once, in a repeatable order."""
        return [
            road for at, roads in enumerate(self.roads_at) for road in roads if road.start == at
        ]

    def between(self, a: int, b: int) -> Road:
        return next(road for road in self.roads_at[a] if road.other_end(a) == b)

    def split(self, road: Road, junction: int, distance_m: float) -> tuple[Road, Road]:
        """Cut a road `distance_m` from one end; return the near part, then the far one."""
        along_m = distances_along_m(road.line_m)
        at_m = distance_m if junction == road.start else along_m[-1] - distance_m
        cut_m = points_along(road.line_m, np.array([at_m]))
        middle = self.add_junction(cut_m[0])
        before = np.vstack([road.line_m[along_m < at_m - MIN_SEGMENT_M], cut_m])
        after = np.vstack([cut_m, road.line_m[along_m > at_m + MIN_SEGMENT_M]])
        self.remove(road)
        first = self.add(replace(road, end=middle, line_m=before))
        second = self.add(replace(road, start=middle, line_m=after))
        return (first, second) if junction == road.start else (second, first)


def element_id(road_index: int) -> int:
    """The 15-digit id of a road in the MultiNet layer and in the truth file."""
    return FIRST_ELEMENT_ID + road_index


def extent_m(roads: list[Road]) -> tuple[Floats, Floats]:
    """Return the south-west and north-east corners of the roads' bounding box."""
    vertices_m = np.vstack([road.line_m for road in roads])
    return vertices_m.min(axis=0), vertices_m.max(axis=0)


def random_places(roads: list[Road], count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Positions spread evenly by length over the roads, and the unit normal at each."""
    starts_m = np.vstack([road.line_m[:-1] for road in roads])
    steps_m = np.vstack([np.diff(road.line_m, axis=0) for road in roads])
    lengths_m = np.linalg.norm(steps_m, axis=1)
    chosen = rng.choice(len(lengths_m), count, p=lengths_m / lengths_m.sum())
    places_m = starts_m[chosen] + rng.random((count, 1)) * steps_m[chosen]
    return places_m, steps_m[chosen, ::-1] * [-1, 1] / lengths_m[chosen, None]
