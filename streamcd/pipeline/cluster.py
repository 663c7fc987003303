"""Work on Dask distributed: on a cluster of this machine's own, or on a scheduler that is already running."""

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from streamcd.errors import InputError, StreamcdError, StreamcdWarning, import_extra

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_WORKER_BYTES = 2 * 2**30  # to allow for when the count of workers is left to us


class Cluster:
    """Runs a function on tasks. Both must pickle. A task whose worker dies is begun again on another."""

    def __init__(self, client: Any, threads: int | None) -> None:
        self._client = client
        self.threads = threads  # a worker's share of the cores, if the cluster is local

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Results in order, with only a few held at a time. A task's error is raised here."""
        running: deque[Any] = deque()
        for task in tasks:
            running.append(self._client.submit(function, task, pure=False))
            while len(running) > 2 * max(sum(self._client.nthreads().values()), 1):
                yield _result(running.popleft())
        while running:
            yield _result(running.popleft())

    def each(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result | Exception]]:
        """Every task with its result or its error, as they finish."""
        from distributed import as_completed

        futures = {self._client.submit(function, task, pure=False): task for task in tasks}
        for future in as_completed(futures, loop=self._client.loop):
            try:
                outcome = _result(future)
            except Exception as error:
                outcome = error
            yield futures[future], outcome


@contextmanager
def cluster(scheduler: str | None = None, workers: int | None = None, *, tasks: int | None = None) -> Iterator[Cluster]:
    """Join `scheduler`, or else start `workers` processes on loopback: by default one a core, up to `tasks`."""
    check_cluster(scheduler, workers)
    distributed = import_extra("distributed", "cluster", "Work on a cluster")
    with ExitStack() as stack:
        if scheduler is None:
            cores = distributed.deploy.utils.CPU_COUNT
            workers = workers or max(min(cores, distributed.system.MEMORY_LIMIT // _WORKER_BYTES), 1)
            workers = max(min(workers, tasks or workers), 1)
            local = stack.enter_context(_local_cluster(distributed, workers))
            client = stack.enter_context(distributed.Client(local, set_as_default=False))
            client.run(warnings.simplefilter, "ignore", StreamcdWarning)  # the caller opened the inputs first
            yield Cluster(client, max(cores // workers, 1))
            return
        try:
            distributed.comm.get_address_host_port(scheduler)  # a client that fails on this cannot be closed
            client = stack.enter_context(distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach the Dask scheduler at {scheduler}: {error}. Start it with `dask scheduler`, "
                "or leave out --scheduler to work on this machine."
            ) from None
        if not client.nthreads():
            message = f"The scheduler at {scheduler} has no workers yet. The work will wait for one."
            warnings.warn(message, StreamcdWarning, stacklevel=3)
        yield Cluster(client, None)


def check_cluster(scheduler: str | None, workers: int | None) -> None:
    """Refuse what `cluster` would, short of starting or reaching anything."""
    if scheduler is not None and workers is not None:
        raise InputError("--workers sizes a cluster on this machine, and --scheduler joins another. Give one of them.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers {workers}: give 1 or more.")
    import_extra("distributed", "cluster", "Work on a cluster")


def _local_cluster(distributed: Any, workers: int) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # Dask always serves a health page; this keeps it to loopback
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # a task bounds its own memory, and there is nothing that Dask could spill
        silence_logs=logging.CRITICAL,
    )


def _result(future: Any) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise StreamcdError("Every worker that tried this died. Give the workers more memory.") from None
    except CancelledError:
        raise StreamcdError("The scheduler has gone. Start it again, and repeat the command.") from None
