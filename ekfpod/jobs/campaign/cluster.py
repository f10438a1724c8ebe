"""A Dask cluster, local or given, that is handed only a few tasks more than it can run."""

import contextlib
import importlib
import itertools
import logging
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.parallel import usable_cores

Task = TypeVar("Task")
Result = TypeVar("Result")
_CONNECT_S, _LOOK_S = 10, 2.0
# Dask's profilers and monitors would take a tenth of each core.
_LEAN = {
    # Its default hands freed memory back at once, and getting it again takes a fifth of an arc.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


class Lost(NamedTuple):
    """In the place of a result."""

    cause: str


_KILLED = Lost("its worker died each time that it ran, perhaps for lack of memory")


class Cluster:
    def __init__(self, dask: Any, client: Any, wait_s: float, journal: Journal) -> None:
        self._dask, self._client, self._wait_s, self._journal = dask, client, wait_s, journal
        self._end: Lost | None = None

    def each(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Result | Lost]]:
        """As they finish. Dask runs again what a dead worker had; what it gives up on is `Lost`.

        It also blames the tasks that were only queued on that worker, so each gets a trial alone.
        """
        suspects = []
        for task, result in self._together(function, tasks):
            if result is _KILLED:
                suspects.append(task)
            else:
                yield task, result
        for task in suspects:
            yield from self._together(function, [task])

    def _together(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Result | Lost]]:
        waiting, running, finished = iter(tasks), dict[Any, Task](), threading.Event()
        while not self._end:
            try:
                room = 2 * max(self._threads(), 1) + 1 - len(running)
                for task in itertools.islice(waiting, max(room, 0)):
                    running[future := self._client.submit(function, task, pure=False)] = task
                    future.add_done_callback(lambda _: finished.set())
                if not running:
                    return
                finished.wait(_LOOK_S)
                finished.clear()
            except Exception:
                if self._client.status == "running" and self._answers():
                    raise
                self._end = Lost("the scheduler went away")
            for future in [future for future in running if future.done()]:
                yield running.pop(future), self._result(future)
        yield from ((task, self._end) for task in itertools.chain(running.values(), waiting))

    def _answers(self) -> bool:
        with contextlib.suppress(Exception):
            return self._client.nthreads() is not None
        return False

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except self._dask.KilledWorker:
            return _KILLED
        except Exception as error:
            return Lost(f"the cluster could not run it ({type(error).__name__}: {error})")
        finally:
            future.release()

    def _threads(self) -> int:
        """Waits for a worker, if there is none."""
        until_s = time.monotonic() + self._wait_s
        while not (count := sum(self._client.nthreads().values())):
            self._journal.stage("Waiting for a worker")
            if time.monotonic() > until_s:
                self._end = Lost(f"the cluster had no worker for {self._wait_s:g} s")
                break
            time.sleep(0.2)
        return int(count)


@contextlib.contextmanager
def open_cluster(
    workers: int | None, scheduler: str | None, wait_s: float, journal: Journal
) -> Iterator[Cluster]:
    try:
        dask = importlib.import_module("dask.distributed")
    except ImportError:
        raise InputError("A campaign needs Dask. Run: pip install 'dask[distributed]'") from None
    with contextlib.ExitStack() as stack:
        log = logging.getLogger("distributed")  # what matters of it reaches the summary
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        if scheduler is None:
            stack.enter_context(importlib.import_module("dask.config").set(_LEAN))
            local = dask.LocalCluster(
                n_workers=workers or usable_cores(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                local_directory=stack.enter_context(tempfile.TemporaryDirectory()),
            )
            address = stack.enter_context(local)
        try:
            client = dask.Client(scheduler or address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Give its address, such as "
                "tcp://HOST:8786, or leave --scheduler out."
            ) from None
        yield Cluster(dask, stack.enter_context(client), wait_s, journal)
