"""Benchmarks map matching on a simulated town with 10 m of GPS error."""

import json
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from radiomap_reader import RadioMap
from radiomap_reader.frame import to_degrees
from simulator.arrays import Floats, points_along
from simulator.geodesy import to_lat_lon
from simulator.roads import Road
from simulator.settings import Settings
from simulator.trips import Trip, simulate_trips
from simulator.world import World

from .measure import Bench, Row

SETTINGS = Settings(seed=3, gps_error_m=10.0, access_points=10)


def share_on_true_road(places_m: Floats, trips: list[Trip], roads: list[Road]) -> float:
    """Returns the share of positions that were matched to the true road.

    Within 10 m of a junction, any road that meets there counts as true.
    """
    lines = [
        KDTree(points_along(road.line_m, np.arange(0.0, road.length_m + 0.25, 0.25)))
        for road in roads
    ]
    truths = zip(
        np.vstack([trip.track.xy_m for trip in trips]),
        np.concatenate([trip.track.road for trip in trips]),
        strict=True,
    )
    right = 0
    for place_m, (truth_m, number) in zip(places_m, truths, strict=True):
        road = roads[number]
        ends = zip((road.start, road.end), road.line_m[[0, -1]], strict=True)
        junctions = {end for end, end_m in ends if np.linalg.norm(end_m - truth_m) <= 10}
        allowed = [
            i
            for i, other in enumerate(roads)
            if i == number or junctions & {other.start, other.end}
        ]
        right += any(lines[i].query(place_m)[0] < 1.5 for i in allowed)
    return right / len(places_m)


def snapped_places_m(radio_map: RadioMap) -> Floats:
    """Projects each scan onto its matched link, as the peer does, in the simulator's metres."""
    links, scans = radio_map.table("links"), radio_map.table("scans")
    arcs, points = scans["arc"], np.column_stack([radio_map.points[axis] for axis in "xy"])
    link = np.nan_to_num(arcs).astype(int) // 2
    start, end = (points[links[side][link]] for side in ("from_point", "to_point"))
    along, away = end - start, np.column_stack([scans["x"], scans["y"]]) - start
    share = ((away * along).sum(axis=1) / (along**2).sum(axis=1)).clip(0, 1)
    xs, ys = (start + share[:, None] * along).T
    degrees = np.array(
        [
            to_degrees(radio_map.manifest["frame"]["anchor"], x, y)
            for x, y in zip(xs, ys, strict=True)
        ]
    )
    origin, east, north = to_lat_lon(np.array([[0.0, 0.0], [1000.0, 0.0], [0.0, 1000.0]]))
    places_m = 1000 * (degrees - origin) @ np.linalg.inv([east - origin, north - origin])
    return np.asarray(np.where(np.isnan(arcs)[:, None], 1e6, places_m))


def rows(bench: Bench) -> Iterator[Row]:
    folder = bench.simulated("matching", "--seed=3", "--gps-error-m=10", "--access-points=10")
    town = World(SETTINGS, folder)
    trips = list(simulate_trips(SETTINGS, town.roads, town.emitters))
    options = [
        "--roads",
        folder / "roads.osm",
        "--no-validate",
        "--set=clean.enabled=false",
        "--set=particles.count=10",
    ]
    ours = bench.build("matching.radiomap", folder / "logs", *options)

    nodes: dict[tuple[float, ...], int] = {}
    edges = []
    for road in town.roads:
        line = [nodes.setdefault(tuple(place.round(3)), len(nodes)) for place in road.line_m]
        edges += list(pairwise(line)) if road.leads_from(road.start) else []
        edges += list(pairwise(line[::-1])) if road.leads_from(road.end) else []
    task = {
        "nodes": list(nodes),
        "edges": edges,
        "trips": [trip.gps_xy_m.tolist() for trip in trips],
    }
    (folder / "task.json").write_text(json.dumps(task))
    peer = bench.peer("map_matching", folder / "task.json")

    peers_m = np.array(peer.result["places"])
    both_m = snapped_places_m(RadioMap(bench.scratch / "matching.radiomap")), peers_m
    our_share, peer_share = (share_on_true_road(places_m, trips, town.roads) for places_m in both_m)
    verdict = "met" if our_share >= peer_share else "**missed**"
    note = f"On the true road {our_share:.1%}, against {peer_share:.1%}: {verdict}"
    seconds = ours.stage_s("reading roads", "snapping"), peer.result["seconds"]
    yield Row(
        "Map matching (simulated)",
        "leuvenmapmatching",
        *seconds,
        ours.peak_mb,
        peer.peak_mb,
        1 / 100,
        note,
    )
