"""Road features that are hard to read or map-match: a roundabout, a bridge and a parallel lane."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .arrays import distances_along_m
from .roads import Flow, Kind, Road, RoadGraph

ROUNDABOUT_RADIUS_M = 18.0
BRIDGE_HALF_SPAN_M = 30.0
PARALLEL_GAP_M = 30.0


def add_roundabout(graph: RoadGraph, junction: int) -> None:
    """Replace a junction by a ring that is driven anticlockwise."""
    centre_m = graph.junctions_m[junction]
    entries: list[tuple[float, int]] = []
    for road in list(graph.roads_at[junction]):
        inner, arm = graph.split(road, junction, ROUNDABOUT_RADIUS_M)
        graph.remove(inner)
        arm.landmark = True
        entry = inner.other_end(junction)
        east_m, north_m = graph.junctions_m[entry] - centre_m
        entries.append((math.atan2(north_m, east_m), entry))
    entries.sort()
    entries.append((entries[0][0] + math.tau, entries[0][1]))
    for (start_rad, start), (end_rad, end) in pairwise(entries):
        angles_rad = np.linspace(start_rad, end_rad, 6)[1:-1]
        arc_m = ROUNDABOUT_RADIUS_M * np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
        line_m = np.vstack([graph.junctions_m[start], centre_m + arc_m, graph.junctions_m[end]])
        graph.add(Road(start, end, line_m, "Mill Circle", Kind.ROUNDABOUT, Flow.FORWARD))


def add_bridge(graph: RoadGraph, over: list[int], under: list[int]) -> None:
    """Turn a crossroads into a bridge. Each list is three junctions with the crossroads between."""
    west, crossing, east = over
    abutments = []
    for neighbour in (west, east):
        inner, ramp = graph.split(graph.between(crossing, neighbour), crossing, BRIDGE_HALF_SPAN_M)
        graph.remove(inner)
        ramp.landmark = True
        abutments.append(inner.other_end(crossing))
    deck_m = np.array([graph.junctions_m[abutment] for abutment in abutments])
    graph.add(replace(ramp, start=abutments[0], end=abutments[1], line_m=deck_m, bridge=True))

    south, north = graph.between(under[0], crossing), graph.between(crossing, under[2])
    graph.remove(south)
    graph.remove(north)
    line_m = np.vstack([south.line_m, north.line_m[1:]])
    graph.add(replace(south, end=north.end, line_m=line_m, landmark=True))


def add_parallel_street(graph: RoadGraph, beside: list[int], towards: list[int]) -> None:
    """Run a lane next to the street through `beside`, between the side roads to `towards`."""
    corners = []
    for junction, neighbour in zip(beside, towards, strict=True):
        link, _ = graph.split(graph.between(junction, neighbour), junction, PARALLEL_GAP_M)
        link.landmark = True
        corners.append(link.other_end(junction))
    for (a, b), (start, end) in zip(pairwise(beside), pairwise(corners), strict=True):
        twin = graph.between(a, b)
        twin.landmark = True
        start_m, end_m = graph.junctions_m[start], graph.junctions_m[end]
        share = distances_along_m(twin.line_m)[:, None] / twin.length_m
        shift_m = (1 - share) * (start_m - twin.line_m[0]) + share * (end_m - twin.line_m[-1])
        line_m = np.vstack([start_m, (twin.line_m + shift_m)[1:-1], end_m])
        graph.add(Road(start, end, line_m, "Back Lane", Kind.LOCAL, landmark=True))
