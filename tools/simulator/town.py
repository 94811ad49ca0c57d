"""Lay out a town: a bent lattice, then landmarks, gaps, dead ends and one-way streets."""

import math
from collections import defaultdict

import numpy as np

from .arrays import Floats, Ints
from .landmarks import add_bridge, add_parallel_street, add_roundabout
from .roads import Flow, Kind, Road, RoadGraph

TOWN_NAME = "Ossermere"
BLOCK_M = 135.0
JITTER_M = 20.0
BLOCKS_PER_LOCAL_STREET = 3
GAP_SHARE = 0.07
DEAD_END_SHARE = 0.07
ONE_WAY_SHARE = 0.2
MAX_DETOUR_ROADS = 7
NAMES = ("Alder", "Birch", "Cedar", "Elm", "Hazel", "Larch", "Linden", "Maple", "Rowan", "Yew")


def build_town(road_km: float, rng: np.random.Generator) -> list[Road]:
    """About `road_km` of roads on which every junction can be reached from every other."""
    graph = RoadGraph()
    lattice = _add_junctions(graph, road_km, rng)
    _add_streets(graph, lattice, rng)
    add_roundabout(graph, int(lattice[1, 1]))
    add_bridge(graph, over=lattice[4, 2:5].tolist(), under=lattice[3:6, 3].tolist())
    add_parallel_street(graph, beside=lattice[1, 3:6].tolist(), towards=lattice[2, 3:6].tolist())
    _cut_roads(graph, rng)
    _make_one_way(graph, rng)
    return graph.roads()


def _add_junctions(graph: RoadGraph, road_km: float, rng: np.random.Generator) -> Ints:
    """Return the junctions by row (south to north) and column (west to east)."""
    blocks = road_km * 1000 / BLOCK_M / (1 - GAP_SHARE)
    # A lattice of r rows and c columns has 2rc - r - c sides.
    rows = max(6, round((1 + math.sqrt(1 + 2 * blocks)) / 2))
    columns = max(6, round((blocks + rows) / (2 * rows - 1)))
    xy_m = BLOCK_M * np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1)
    xy_m -= xy_m.mean(axis=(0, 1))
    # Long waves bend whole streets; the jitter makes each block a different shape.
    xy_m += 45 * np.sin(xy_m[..., ::-1] / 260 + rng.uniform(0, math.tau, 2))
    xy_m += rng.uniform(-JITTER_M, JITTER_M, xy_m.shape)
    return np.array([[graph.add_junction(place) for place in row] for row in xy_m])


def _add_streets(graph: RoadGraph, lattice: Ints, rng: np.random.Generator) -> None:
    for suffix, lines in (("Street", lattice), ("Road", lattice.T)):
        numbers: dict[tuple[int, int], int] = {}
        for index, junctions in enumerate(lines.tolist()):
            kind = Kind.MAIN if index % 3 == 1 else Kind.LOCAL
            for block in range(len(junctions) - 1):
                part = 0 if kind is Kind.MAIN else block // BLOCKS_PER_LOCAL_STREET
                lap, word = divmod(numbers.setdefault((index, part), len(numbers)), len(NAMES))
                name = f"{NAMES[word]} {suffix}" + (f" {lap + 1}" if lap else "")
                start, end = junctions[block : block + 2]
                line_m = _curve(graph.junctions_m[start], graph.junctions_m[end], rng)
                graph.add(Road(start, end, line_m, name, kind))


def _curve(start_m: Floats, end_m: Floats, rng: np.random.Generator) -> Floats:
    """A straight line, or a bow with a slight S in it."""
    if rng.random() < 0.35:
        return np.array([start_m, end_m])
    share = np.linspace(0, 1, 8)[1:-1, None]
    chord_m = end_m - start_m
    aside = rng.uniform(-0.1, 0.1) * np.sin(math.pi * share)
    aside += rng.uniform(-0.03, 0.03) * np.sin(math.tau * share)
    return np.vstack([start_m, start_m + share * chord_m + aside * chord_m[::-1] * [-1, 1], end_m])


def _has_detour(graph: RoadGraph, avoided: Road, source: int) -> bool:
    """Whether a short drive leads from one end of a road to the other without using it.

    Closing that direction then keeps the graph strongly connected, with no search of the whole.
    """
    reached = {source}
    for _ in range(MAX_DETOUR_ROADS):
        reached |= {
            road.other_end(junction)
            for junction in reached
            for road in graph.roads_at[junction]
            if road is not avoided and road.leads_from(junction)
        }
        if avoided.other_end(source) in reached:
            return True
    return False


def _ordinary_roads(graph: RoadGraph) -> list[Road]:
    return [road for road in graph.roads() if road.kind is Kind.LOCAL and not road.landmark]


def _cut_roads(graph: RoadGraph, rng: np.random.Generator) -> None:
    """Shorten some roads to dead ends, and drop others to leave T-junctions and large blocks."""
    total = len(graph.roads())
    dead_ends, gaps = round(DEAD_END_SHARE * total), round(GAP_SHARE * total)
    candidates = _ordinary_roads(graph)
    for index in rng.permutation(len(candidates)):
        road = candidates[index]
        if not (_has_detour(graph, road, road.start) and _has_detour(graph, road, road.end)):
            continue
        if dead_ends:
            mouth = road.start if rng.random() < 0.5 else road.end
            graph.remove(graph.split(road, mouth, road.length_m * rng.uniform(0.5, 0.7))[1])
            dead_ends -= 1
        elif gaps:
            graph.remove(road)
            gaps -= 1
        else:
            break


def _make_one_way(graph: RoadGraph, rng: np.random.Generator) -> None:
    """Make some streets one-way, in turn with and against the order of their vertices."""
    by_name: dict[str, list[Road]] = defaultdict(list)
    for road in _ordinary_roads(graph):
        by_name[road.name].append(road)
    streets = list(by_name.values())
    wanted, made = max(2, round(ONE_WAY_SHARE * len(streets))), 0
    for index in rng.permutation(len(streets)):
        flow = Flow.BACKWARD if made % 2 else Flow.FORWARD
        for road in streets[index]:
            if _has_detour(graph, road, road.end if flow is Flow.FORWARD else road.start):
                road.flow = flow
        made += any(road.flow is flow for road in streets[index])
        if made == wanted:
            break
