"""Starts a real Dask scheduler and worker processes on loopback, for tests and benchmarks."""

import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class DaskCluster:
    address: str
    workers: list[subprocess.Popen[bytes]]

    def command(self, *args: object) -> list[str]:
        words = ["-m", "radiomap.cluster", *args, "--scheduler", self.address]
        return [sys.executable, *map(str, words)]


@contextlib.contextmanager
def dask_cluster(scratch: Path, workers: int) -> Iterator[DaskCluster]:
    """Starts single-threaded workers, which run in a temporary folder and are never restarted."""
    from distributed import Client

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=scratch)))
        common = ["--scheduler-file", str(folder / "scheduler.json"), "--host", "127.0.0.1"]
        common += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

        def start(*args: str) -> subprocess.Popen[bytes]:
            command = [sys.executable, "-m", "dask", *args, *common]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        started = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(workers)]
        with Client(scheduler_file=folder / "scheduler.json") as client:
            client.wait_for_workers(workers, timeout=120)
        yield DaskCluster(json.loads((folder / "scheduler.json").read_text())["address"], started)


def same_files(first: Path, second: Path) -> bool:
    """Whether two folders hold at least one file, and identical file names and contents."""

    def names(folder: Path) -> list[Path]:
        return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())

    files = names(first)
    return (
        bool(files)
        and files == names(second)
        and all((first / name).read_bytes() == (second / name).read_bytes() for name in files)
    )
