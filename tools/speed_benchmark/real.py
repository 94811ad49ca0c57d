"""Benchmarks on public surveys."""

import io
from collections.abc import Iterator

import numpy as np
import pandas as pd

from radiomap_reader import RadioMap

from .measure import Bench, Row


def jiading(bench: Bench) -> Iterator[Row]:
    folder, path = bench.data / "jiading", bench.scratch / "jiading.radiomap"
    sources = [folder / "logs", "--roads", folder / "roads.osm", "--towers", folder / "towers.csv"]
    ours = bench.build(path.name, *sources)
    peer, models = bench.peer("gaussian_processes", path), RadioMap(path).table("gp_models")
    gains = models["ln_marginal_likelihood"][~models["pooled"]] - peer.result["likelihoods"]
    lower = (gains < -0.01).sum()
    note = f"Log likelihoods {gains.mean():+.2f} on average; {lower} of {len(gains)} lower"
    peer_s, peaks_mb = peer.result["seconds"], (ours.peak_mb, peer.peak_mb)
    yield Row(
        "GP fits on Jiading",
        "scikit-learn",
        ours.stage_s("fitting Gaussian"),
        peer_s,
        *peaks_mb,
        1 / 10,
        note,
    )
    yield Row("`build` on Jiading", "its GP fits", ours.seconds, peer_s, *peaks_mb, 3)


def neighbours(bench: Bench) -> Iterator[Row]:
    survey, test = (bench.data / f"indoor/UJI1/{name}.csv.gz" for name in ("survey", "test"))
    bench.build(
        "uji.radiomap",
        survey,
        "--no-validate",
        "--no-report",
        "--set=clean.enabled=false",
        "--set=particles.count=10",
    )
    for p, times in [(1, 20), (2, 5)]:
        args = [
            "locate",
            test,
            "--map",
            bench.scratch / "uji.radiomap",
            "--locator=nn",
            f"--set=nn.p={p}",
        ]
        ours = min(
            (bench.radiomap(*args) for _ in range(3)),
            key=lambda run: run.stage_s("preparing", "locating"),
        )
        peer = bench.peer("nearest_neighbours", survey, test, p)
        fixes = pd.read_csv(io.StringIO(ours.stdout), index_col="scan").loc[peer.result["scans"]]
        same = np.hypot(*(fixes[["x", "y"]].to_numpy() - peer.result["places"]).T) < 0.01
        yield Row(
            f"`nn` on UJI1, {p}-norm",
            "scikit-learn",
            ours.stage_s("preparing", "locating"),
            peer.result["seconds"],
            ours.peak_mb,
            peer.peak_mb,
            1 / times,
            f"The same neighbour for {same.sum()} of {len(same)} untied scans",
        )
