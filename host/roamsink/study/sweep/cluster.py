"""Where a sweep's tasks run: on this machine's cores, or under a Dask scheduler."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from ...errors import InputError, RoamsinkError, WorkerError
from ..runs import count_cores, local_pool

log = logging.getLogger(__name__)

_CONNECT_S = 10
_AGAIN = "Finished runs are kept: run the same command again."


@contextmanager
def workers(
    scheduler: str | None, jobs: int | None
) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """An executor, and a function that says how many tasks it can run at once."""
    if scheduler is None:
        cores = count_cores(jobs)
        try:
            with local_pool(cores) as pool:
                yield pool, lambda: cores
        except WorkerError as error:
            raise WorkerError(f"{error} {_AGAIN}") from None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: install roamsink[dask].") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RoamsinkError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            log.warning("The scheduler at %s has no workers yet. Waiting for some.", scheduler)
        try:
            yield client.get_executor(pure=False), lambda: sum(client.nthreads().values())
        except (KilledWorker, OSError, CancelledError) as error:
            raise RoamsinkError(f"The cluster failed: {error} {_AGAIN}") from None
