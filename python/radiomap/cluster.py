"""Builds or refreshes an atlas on Dask: `python -m radiomap.cluster build|refresh ...`.

The command runs in this process and sends its steps to the workers, which must share its folders.
"""

from __future__ import annotations

import argparse
import contextlib
import signal
import sys
import uuid
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from . import _native

if TYPE_CHECKING:
    from distributed import Client

# How often a step that raises an error is retried. Dask has a separate limit for worker deaths.
RETRIES = 2


def run_steps(client: Client, folder: str, steps: Sequence[tuple[str, str]]) -> Iterator[None]:
    """Runs the steps on the cluster, and yields once for each step that finishes."""
    from distributed import as_completed

    # Task keys are unique to this run, so that the scheduler never reuses an earlier job's results.
    run_id = uuid.uuid4().hex
    futures = client.map(
        _native.run_step,
        [folder] * len(steps),
        [step for _, step in steps],
        key=[f"{name}-{run_id}" for name, _ in steps],
        retries=RETRIES,
    )
    try:
        for future in as_completed(futures):
            future.result()
            yield
    finally:
        client.cancel(futures)


@contextlib.contextmanager
def connected(address: str | None, workers: int | None) -> Iterator[Client]:
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        cluster = address or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            )
        )
        yield stack.enter_context(Client(cluster))


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m radiomap.cluster",
        description="Runs `radiomap build` or `radiomap refresh` with an atlas's steps on Dask.",
        epilog="All other arguments are passed on to radiomap.",
        allow_abbrev=False,
    )
    parser.add_argument("command", choices=["build", "refresh"])
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    where.add_argument("--workers", metavar="N", type=int, help="start N local workers")
    args, others = parser.parse_known_args()
    if args.workers is not None and args.workers < 1:
        parser.error("--workers must be 1 or more")

    with contextlib.ExitStack() as stack:
        try:
            client = stack.enter_context(connected(args.scheduler, args.workers))
        except ImportError:
            parser.exit(2, "error: Dask is missing; install radiomap[cluster]\n")
        except (OSError, ValueError, RuntimeError) as error:
            parser.exit(2, f"error: no Dask cluster could be reached or started: {error}\n")
        if not {"-q", "--quiet"} & set(others):
            count = len(client.nthreads())
            waiting = "" if count else "; steps will wait for one"
            print(f"Dask: {count} workers{waiting}; {client.dashboard_link}", file=sys.stderr)
        # Python's handler only sets a flag while native code runs. The command handles Ctrl-C.
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        return _native.run_command_line_on(
            ["radiomap", args.command, *others],
            lambda folder, steps: run_steps(client, folder, steps),
        )


if __name__ == "__main__":
    sys.exit(main())
