"""Pieces of work on a Dask cluster.

Work and values travel as bytes inside standard-library calls, so the scheduler needs only Dask,
and Dask never mistakes an item for a task or a key of its own.
"""

import asyncio
import logging
import operator
import pickle
import threading
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from algpf._kernels._core import Cancelled
from algpf.runtime.errors import AlgpfError, InputError, LimitError
from algpf.runtime.executors import Worker
from algpf.runtime.version import VERSION

W = TypeVar("W", bound=Worker)

_CONNECT_SECONDS = 10.0
_POLL_SECONDS = 0.2
_CENSUS_SECONDS = 2.0
# Dask spends some ten milliseconds on each task, so short pieces travel together.
_TASK_SECONDS = 0.5
_TASK_BYTES = 2**22
_MOST_PIECES = 256
_MOST_GROWTH = 4  # from one task to the next, since a few quick pieces say little of the rest

LOST = (
    "--scheduler: the scheduler was lost, or cancelled the job. "
    "With --checkpoint, the same command resumes."
)


class Outcome(NamedTuple):
    """The values of a task's pieces, up to the first that raised `error`."""

    values: list[object]
    error: Exception | None
    seconds: float


class Job:
    """The function of a stage, as a worker calls it."""

    def __init__(self, function: Callable[[Any, W], object], new_worker: Callable[[], W]) -> None:
        self._version = VERSION
        self._pickled = pickle.dumps((function, new_worker))  # opened once the versions agree

    @cached_property
    def _opened(self) -> Any:
        return _unpickle(self._pickled)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_opened"}

    def __call__(self, items: bytes) -> bytes:
        if self._version != VERSION:
            raise InputError(
                f"--scheduler: a worker has algpf {VERSION}, and this is "
                f"{self._version}. Install the same version everywhere."
            )
        function, new_worker = self._opened
        worker, values, error = new_worker(), [], None
        started = time.monotonic()
        with _stopped_when_abandoned(worker):
            try:
                for item in _unpickle(items):
                    worker.check()
                    values.append(function(item, worker))
            except Cancelled:
                return b""  # nobody will read it
            except Exception as raised:
                error = raised
                if not isinstance(error, AlgpfError):
                    error.add_note(f"On the worker:\n{traceback.format_exc()}")
        return pickle.dumps(Outcome(values, error, time.monotonic() - started))


@dataclass
class _Task:
    """Pieces that go to one worker together."""

    items: list[object] = field(default_factory=list)
    arrival: Future[bytes] | None = None
    outcome: Outcome | None = None
    size: int = 0  # of its items, in bytes


class ClusterExecutor:
    """The workers of a scheduler. Dask runs the pieces of a lost worker again elsewhere."""

    def __init__(
        self, job: Job, scheduler: object, seconds: float | None, waiting: Callable[[], None]
    ) -> None:
        """Connect within `seconds`, and call `waiting` for as long as there is no worker."""
        self._owns_client = isinstance(scheduler, str)
        self._client = _connect(scheduler, seconds)
        self._name = f"algpf-{uuid.uuid4().hex}"
        self._submitted = 0
        self._open: dict[Future[bytes], Any] = {}
        self._filling = _Task()
        self._pieces_a_task = 1
        self._width = 0
        self._threads = 0
        self._counted = 0.0
        try:
            with _explained():
                while not self._count_threads():
                    waiting()
                    time.sleep(_POLL_SECONDS)
                # A task, unlike scattered data, outlives the workers that held its value.
                self._job = self._submit(pickle.loads, pickle.dumps(job))
        except BaseException:
            self.close()
            raise

    @property
    def width(self) -> int:
        """Enough pieces to hide the scheduler's delay, growing as workers join."""
        if time.monotonic() > self._counted + _CENSUS_SECONDS:
            with _explained():
                self._count_threads()
        self._width = max(self._width, 2 * self._threads * self._pieces_a_task)
        return self._width

    def submit(self, item: object) -> "_Piece":
        task = self._filling
        task.items.append(item)
        piece = _Piece(self, task, len(task.items) - 1)
        if len(task.items) >= self._pieces_a_task:
            self._send()
        return piece

    def outcome(self, task: _Task, timeout: float) -> Outcome:
        """Return what became of a task, or raise TimeoutError."""
        if task.outcome is None:
            # A part-filled task is sent once it is needed, or once a worker may lack work.
            if task is self._filling or (self._filling.items and self._may_idle()):
                self._send()
            assert task.arrival is not None
            with _explained():
                data = task.arrival.result(timeout)
            outcome: Outcome = _unpickle(data)
            task.outcome = outcome
            by_time = _TASK_SECONDS / max(outcome.seconds, 1e-6)
            share = min(by_time, _TASK_BYTES / (task.size + len(data)), _MOST_GROWTH)
            self._pieces_a_task = max(1, min(int(share * len(task.items)), _MOST_PIECES))
        return task.outcome

    def close(self) -> None:
        for task in self._open.values():
            task.release()
        # Releasing a task ends its fetch. Cancelling the fetch instead makes Dask log an error.
        wait(self._open, _POLL_SECONDS)
        self._open.clear()
        self._job = None
        if self._owns_client:
            # Dask logs a traceback when closing cuts short its search for a lost scheduler.
            logger, quiet = logging.getLogger("distributed.client"), logging.Filter(self._name)
            logger.addFilter(quiet)
            try:
                self._client.close()
            finally:
                logger.removeFilter(quiet)

    def _may_idle(self) -> bool:
        return sum(not arrival.done() for arrival in self._open) <= self._threads

    def _send(self) -> None:
        task, self._filling = self._filling, _Task()
        items = pickle.dumps(task.items)
        task.size = len(items)
        with _explained():
            remote = self._submit(operator.call, self._job, items)
            # Dask's own `result(timeout)` would abandon a long transfer at each poll.
            task.arrival = asyncio.run_coroutine_threadsafe(
                self._fetch(remote), self._client.loop.asyncio_loop
            )
        self._open = {arrival: kept for arrival, kept in self._open.items() if not arrival.done()}
        self._open[task.arrival] = remote

    async def _fetch(self, task: Any) -> bytes:
        return await self._client.gather(task, asynchronous=True)  # type: ignore[no-any-return]

    def _submit(self, *call: Any) -> Any:
        self._submitted += 1
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                *call, key=f"{self._name}-{self._submitted}", priority=-self._submitted
            )

    def _count_threads(self) -> int:
        self._threads = max(self._threads, sum(self._client.nthreads().values()))
        self._counted = time.monotonic()
        return self._threads


class _Piece(NamedTuple):
    executor: ClusterExecutor
    task: _Task
    position: int

    def result(self, timeout: float) -> Any:
        values, error, _ = self.executor.outcome(self.task, timeout)
        if error is not None and self.position >= len(values):
            raise error
        return values[self.position]


def _connect(scheduler: object, seconds: float | None) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Run: pip install 'algpf[cluster]'") from None
    if isinstance(scheduler, distributed.Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError("scheduler: the Client must be open, and not asynchronous.")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"--scheduler takes an address or a Dask Client, not {scheduler!r}.")
    patience = max(0.1, min(_CONNECT_SECONDS, seconds or _CONNECT_SECONDS))
    try:
        return distributed.Client(scheduler, timeout=patience, set_as_default=False)
    except OSError:
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answers there. "
            "Start one with `dask scheduler`, and use the address that it prints."
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {scheduler}: {error}. An address looks like tcp://HOST:8786."
        ) from None


@contextmanager
def _explained() -> Iterator[None]:
    """Turn the failures of a cluster into errors that say what to do."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError, FutureCancelledError

    try:
        yield
    except TimeoutError:
        raise
    except KilledWorker:
        raise LimitError(
            "--scheduler: one piece of the job killed several workers in turn. "
            "Give each worker more memory."
        ) from None
    except ImportError as error:
        raise InputError(f"--scheduler: a worker lacks a package: {error}. Install it.") from None
    except (OSError, CancelledError, FutureCancelledError, ClosedClientError):
        raise LimitError(LOST) from None


@contextmanager
def _stopped_when_abandoned(worker: Worker) -> Iterator[None]:
    """Cancel `worker` once nobody waits for this task: Dask cannot interrupt a running thread."""
    from distributed.worker import get_worker, thread_state

    tasks, key = get_worker().state.tasks, thread_state.key
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            if getattr(tasks.get(key), "state", None) == "cancelled":
                worker.cancel()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _unpickle(data: bytes) -> Any:
    # These bytes come from the user's own cluster, whose members can run code on each other anyway.
    return pickle.loads(data)  # noqa: S301
