"""Place access points and cells, and compute each scan's readings of them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .arrays import Bools, Floats, Ints
from .propagation import LTE, WIFI, Field
from .roads import Road, extent_m, random_places

PLMN = "00101"  # reserved for test networks
SETBACK_M = (8.0, 30.0)
ACCESS_POINT_HEIGHT_M = 3.0
MAST_HEIGHT_M = 25.0
CELL_MARGIN_M = 400.0
CELLS_PER_AREA = 50
CANDIDATE_CELLS = 12
MAX_NEIGHBOURS = 6
HYSTERESIS_DB = 3
# An access point whose path level is further below the threshold than this is never heard.
FADE_MARGIN_DB = 18.0


@dataclass(frozen=True)
class Readings:
    """One row per reading, in scan order. `emitter` indexes `Emitters.labels`."""

    scan: Ints
    emitter: Ints
    rss_dbm: Ints
    serving: Bools


def mac_addresses(count: int, rng: np.random.Generator) -> list[str]:
    """Return distinct MAC addresses in the locally administered range, which no vendor owns."""
    numbers = rng.choice(2**40, count, replace=False).tolist()
    return ["02:" + number.to_bytes(5, "big").hex(":") for number in numbers]


class Emitters:
    """The town's access points, followed by its cells."""

    def __init__(
        self, roads: list[Road], access_points: int, cells: int, rng: np.random.Generator
    ) -> None:
        self.wifi = Field(WIFI, _place_access_points(roads, access_points, rng), rng)
        self.lte = Field(LTE, _place_cells(roads, cells, rng), rng)
        self.first_cell = access_points
        self.radios = ["wifi"] * access_points + ["lte"] * cells
        self.labels = mac_addresses(access_points, rng) + [
            f"{PLMN}_{100 + cell // CELLS_PER_AREA}_{(1001 + cell) * 256 + 1}"
            for cell in range(cells)
        ]
        self._wifi_index = KDTree(self.wifi.xyz_m[:, :2])
        self._lte_index = KDTree(self.lte.xyz_m[:, :2])

    def relocate(self, share: float, roads: list[Road], rng: np.random.Generator) -> set[str]:
        """Move a share of the access points to random places in town, and return their names."""
        moved = rng.choice(self.first_cell, round(share * self.first_cell), replace=False)
        self.wifi.xyz_m[moved] = _place_access_points(roads, len(moved), rng)
        self._wifi_index = KDTree(self.wifi.xyz_m[:, :2])
        return {self.labels[number] for number in moved}

    def hear(self, xy_m: Floats, offset_db: float, rng: np.random.Generator) -> Readings:
        """The readings of a device that scans at each position in turn."""
        xyz_m = _at_height(xy_m, 0.0)
        parts = (self._hear_cells(xyz_m, offset_db, rng), self._hear_wifi(xyz_m, offset_db, rng))
        scan = np.concatenate([part.scan for part in parts])
        order = np.argsort(scan, kind="stable")
        return Readings(
            scan[order],
            np.concatenate([part.emitter for part in parts])[order],
            np.concatenate([part.rss_dbm for part in parts])[order],
            np.concatenate([part.serving for part in parts])[order],
        )

    def _hear_wifi(self, xyz_m: Floats, offset_db: float, rng: np.random.Generator) -> Readings:
        floor_dbm = WIFI.threshold_dbm - FADE_MARGIN_DB
        budget_db = WIFI.level_at_1m_dbm + WIFI.power_spread_db - floor_dbm
        range_m = 10 ** (budget_db / (10 * WIFI.exponent))
        pairs = KDTree(xyz_m[:, :2]).sparse_distance_matrix(
            self._wifi_index, range_m, output_type="ndarray"
        )
        # The pairs are sorted so that a reading's noise does not depend on how the trees are built.
        scan, emitter = np.divmod(
            np.sort(pairs["i"] * self.first_cell + pairs["j"]), self.first_cell
        )
        path_dbm = self.wifi.path_level_dbm(emitter, xyz_m[scan])
        near = path_dbm > floor_dbm
        scan, emitter = scan[near], emitter[near]
        mean_dbm = path_dbm[near] + self.wifi.shadowing_db(emitter, xyz_m[scan]) + offset_db
        rss_dbm = self.wifi.measure_dbm(mean_dbm, rng)
        heard = rss_dbm >= WIFI.threshold_dbm
        return Readings(scan[heard], emitter[heard], rss_dbm[heard], np.zeros(heard.sum(), bool))

    def _hear_cells(self, xyz_m: Floats, offset_db: float, rng: np.random.Generator) -> Readings:
        count = min(CANDIDATE_CELLS, len(self.lte.xyz_m))
        rows: list[tuple[int, int, int, bool]] = []
        if count:
            cells = self._lte_index.query(xyz_m[:, :2], k=count)[1].reshape(-1, count)
            places_m = np.repeat(xyz_m, count, axis=0)
            mean_dbm = self.lte.path_level_dbm(cells.ravel(), places_m) + offset_db
            mean_dbm += self.lte.shadowing_db(cells.ravel(), places_m)
            rows = _report_cells(cells, self.lte.measure_dbm(mean_dbm, rng).reshape(-1, count))
        scan, cell, rss_dbm, serving = np.array(rows, dtype=np.int64).reshape(-1, 4).T
        return Readings(scan, cell + self.first_cell, rss_dbm, serving.astype(bool))


def _report_cells(cells: Ints, rss_dbm: Ints) -> list[tuple[int, int, int, bool]]:
    """Return rows of (scan, cell, RSSI, serving): the serving cell, then its best neighbours."""
    rows = []
    serving = -1
    for scan, (near, levels) in enumerate(zip(cells.tolist(), rss_dbm.tolist(), strict=True)):
        heard = {c: dbm for c, dbm in zip(near, levels, strict=True) if dbm >= LTE.threshold_dbm}
        if not heard:
            continue
        ranked = sorted(heard, key=heard.__getitem__, reverse=True)
        if serving not in heard or heard[ranked[0]] > heard[serving] + HYSTERESIS_DB:
            serving = ranked[0]
        ranked.remove(serving)
        rows += [(scan, c, heard[c], c == serving) for c in [serving, *ranked[:MAX_NEIGHBOURS]]]
    return rows


def _place_access_points(roads: list[Road], count: int, rng: np.random.Generator) -> Floats:
    places_m, normals = random_places(roads, count, rng)
    setback_m = rng.uniform(*SETBACK_M, (count, 1)) * rng.choice([-1, 1], (count, 1))
    return _at_height(places_m + setback_m * normals, ACCESS_POINT_HEIGHT_M)


def _place_cells(roads: list[Road], count: int, rng: np.random.Generator) -> Floats:
    """Place cells on a jittered lattice that extends beyond the roads, as real coverage does."""
    low_m, high_m = extent_m(roads)
    side = max(1, math.ceil(math.sqrt(count)))
    slots = np.sort(rng.choice(side * side, count, replace=False))
    share = (np.column_stack(np.divmod(slots, side)) + rng.uniform(0.2, 0.8, (count, 2))) / side
    xy_m = low_m - CELL_MARGIN_M + share * (high_m - low_m + 2 * CELL_MARGIN_M)
    return _at_height(xy_m, MAST_HEIGHT_M)


def _at_height(xy_m: Floats, height_m: float) -> Floats:
    return np.column_stack([xy_m, np.full(len(xy_m), height_m)])
