"""Write the roads as OpenStreetMap XML."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from .arrays import Floats
from .roads import SPEED_LIMIT_KPH, Flow, Kind, Road, extent_m
from .text import lat_lon_fields
from .town import TOWN_NAME

Tags = tuple[tuple[str, str], ...]
Way = tuple[list[int], Tags]


class _Nodes:
    """Numbers nodes from 1, giving each junction one node however many ways meet there."""

    def __init__(self) -> None:
        self.xy_m: list[Floats] = []
        self._junctions: dict[int, int] = {}

    def add(self, xy_m: Floats) -> int:
        self.xy_m.append(xy_m)
        return len(self.xy_m)

    def junction(self, junction: int, xy_m: Floats) -> int:
        if junction not in self._junctions:
            self._junctions[junction] = self.add(xy_m)
        return self._junctions[junction]


def write_osm(path: Path, roads: list[Road]) -> None:
    nodes = _Nodes()
    ways = [(_node_ids(chain, nodes), _tags(chain[0])) for chain in _chains(roads)]
    ways += _scenery(roads, nodes)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<osm version="0.6" generator="radiomap simulator">\n')
        for node, position in enumerate(lat_lon_fields(np.array(nodes.xy_m)), start=1):
            lat, lon = position.split(",")
            file.write(f'  <node id="{node}" version="1" lat="{lat}" lon="{lon}"/>\n')
        for way, (members, tags) in enumerate(ways, start=1):
            file.write(f'  <way id="{way}" version="1">\n')
            file.writelines(f'    <nd ref="{node}"/>\n' for node in members)
            file.writelines(f'    <tag k="{key}" v="{value}"/>\n' for key, value in tags)
            file.write("  </way>\n")
        file.write("</osm>\n")


def _tags(road: Road) -> Tags:
    tags = {
        "highway": "residential" if road.kind is Kind.LOCAL else "tertiary",
        "name": road.name,
        "maxspeed": str(SPEED_LIMIT_KPH[road.kind]),
    }
    if road.kind is Kind.ROUNDABOUT:
        tags["junction"] = "roundabout"  # a reader must infer that this is one-way
    elif road.flow is not Flow.BOTH:
        tags["oneway"] = "yes" if road.flow is Flow.FORWARD else "-1"
    if road.bridge:
        tags |= {"bridge": "yes", "layer": "1"}
    return tuple(tags.items())


def _chains(roads: list[Road]) -> list[list[Road]]:
    """Join consecutive roads with equal tags, since real ways run through junctions."""
    by_tags: dict[Tags, dict[int, Road]] = defaultdict(dict)
    for road in roads:
        by_tags[_tags(road)][road.start] = road
    chains = []
    for by_start in by_tags.values():
        ends = {road.end for road in by_start.values()}
        # Open chains come first. The remaining roads form rings, which can start anywhere.
        for junction in sorted(by_start, key=ends.__contains__):
            chain = []
            while junction in by_start:
                chain.append(by_start.pop(junction))
                junction = chain[-1].end
            if chain:
                chains.append(chain)
    return chains


def _node_ids(chain: list[Road], nodes: _Nodes) -> list[int]:
    members = [nodes.junction(chain[0].start, chain[0].line_m[0])]
    for road in chain:
        members += [nodes.add(vertex_m) for vertex_m in road.line_m[1:-1]]
        members.append(nodes.junction(road.end, road.line_m[-1]))
    return members


def _scenery(roads: list[Road], nodes: _Nodes) -> list[Way]:
    """Ways that a road reader must ignore."""
    low_m, high_m = extent_m(roads)
    east_m = np.linspace(low_m[0] - 100, high_m[0] + 100, 24)
    river_m = np.column_stack([east_m, low_m[1] - 70 + 30 * np.sin(east_m / 140)])
    river = [nodes.add(vertex_m) for vertex_m in river_m]
    ways: list[Way] = [(river, (("waterway", "river"), ("name", "Osser")))]
    ring = next(road for road in roads if road.kind is Kind.ROUNDABOUT)
    outline_m = np.array([[0, 0], [24, 0], [24, 14], [0, 14]])
    for name, shift_m in (("Hall", (55, 60)), ("Mill", (-70, -55))):
        corners = [nodes.add(vertex_m) for vertex_m in ring.line_m[0] + shift_m + outline_m]
        tags = (("building", "yes"), ("name", f"{TOWN_NAME} {name}"))
        ways.append(([*corners, corners[0]], tags))
    return ways
