"""One job's seed, workers, budgets and progress."""

import random
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sized
from contextlib import closing
from functools import partial
from itertools import islice
from typing import TypedDict, TypeVar

from algpf._kernels._core import Cancelled, Control, resident_bytes
from algpf.runtime.checkpoint import CheckpointFolder
from algpf.runtime.errors import InputError, LimitError, tell
from algpf.runtime.executors import Executor, LocalExecutor, Pending
from algpf.runtime.files import FilePath
from algpf.runtime.resources import affordable_threads, available_cores

T = TypeVar("T")
Item = TypeVar("Item")

Progress = Callable[[str, int, int | None], None]
"""Called with a stage's label, the steps done, and their total if it is known."""

_POLL_SECONDS = 0.05  # between looks at the limits: too short for a person to notice


class RunOptions(TypedDict, total=False):
    """The keyword options that every study takes. See `Run`."""

    seed: int
    jobs: int | None
    timeout: float | None
    max_memory: float | None
    checkpoint: FilePath | None
    scheduler: object
    force: bool
    progress: Progress | None


class Run:
    """The settings of one job. `timeout` is in seconds and `max_memory` in GB."""

    def __init__(
        self,
        *,
        seed: int = 0,
        jobs: int | None = None,
        timeout: float | None = None,
        max_memory: float | None = None,
        checkpoint: FilePath | None = None,
        scheduler: object = None,
        force: bool = False,
        progress: Progress | None = None,
    ) -> None:
        for flag, value in (("jobs", jobs), ("timeout", timeout), ("max-memory", max_memory)):
            if value is not None and not value > 0:
                raise InputError(f"--{flag} must be positive, not {value}.")
        if seed < 0:
            raise InputError(f"--seed must not be negative, but is {seed}.")
        self.seed = seed
        self.jobs = affordable_threads(jobs or available_cores())
        if jobs and self.jobs < jobs:
            tell(f"--jobs {jobs}: the memory limit (ulimit) leaves room for {self.jobs}.")
        self.timeout = timeout
        self.max_memory = max_memory
        self.checkpoint = checkpoint
        self.scheduler = scheduler
        self.force = force
        self.progress = progress
        self._kept = CheckpointFolder(checkpoint, seed)
        self._started = time.monotonic()
        self._had_cluster = False
        self._control: Control | None = None

    def random(self, purpose: str) -> random.Random:
        """Return a generator that depends only on the seed and `purpose`."""
        return random.Random(f"{self.seed}:{purpose}")

    def remaining(self) -> float | None:
        """Return the seconds left, if there is a limit."""
        return None if self.timeout is None else self._started + self.timeout - time.monotonic()

    def check(self) -> None:
        """Raise if the job must stop. Call this in every long Python loop."""
        if self._control is not None and self._control.cancelled:
            raise Cancelled
        remaining = self.remaining()
        if remaining is not None and remaining < 0:
            raise LimitError(
                f"Stopped at the time limit of {self.timeout:g} s. Raise --timeout."
                + self._kept.resume_hint()
            )
        if self.max_memory is not None and resident_bytes() > self.max_memory * 1e9:
            raise LimitError(
                f"Stopped at the memory limit of {self.max_memory:g} GB. Raise --max-memory."
                + self._kept.resume_hint()
            )

    def stage(self, label: str, total: int | None = None) -> "Stage":
        """Begin a stage whose steps are reported as progress."""
        return Stage(self, label, total)

    def worker(self) -> "Run":
        """Return the one-thread run that a piece of `map` works under."""
        return _worker(self.seed, self.force)

    def cancel(self) -> None:
        """Stop the pieces that run under this worker."""
        if self._control is not None:
            self._control.cancel()

    def kernel(
        self, call: Callable[[Control], T], label: str | None = None, total: int | None = None
    ) -> T:
        """Run a C++ kernel on `jobs` threads, while this thread watches the limits and Ctrl-C."""
        self.check()
        if self._control is not None:
            return call(self._control)
        control = Control(self.jobs)
        with closing(LocalExecutor(call, control.cancel, 1)) as thread:
            pending = thread.submit(control)
            return self._wait(pending, lambda: self._report(label, control.done, total))

    def map(
        self,
        function: Callable[[Item, "Run"], T],
        items: Iterable[Item],
        *,
        label: str,
        key: str | None = None,
        total: int | None = None,
        local: bool = False,
    ) -> Generator[T, None, None]:
        """Yield `function(item, worker)` for each item, in order.

        `items` may be endless; close the generator to stop. For a cluster, `function` and the
        items must pickle. `local` keeps the work in this process, for values that do not pickle.

        With a `key`, values are checkpointed, and must be plain: integers, floats, text, arrays,
        and tuples, lists and dicts of them. Any release trusts what is stored under the same key.
        So the key must identify the problem and the items, and change when their values would.
        """
        if self._control is not None:
            for item in items:
                self.check()
                yield function(item, self)
            return
        stage = self.stage(label, len(items) if isinstance(items, Sized) else total)
        numbered = enumerate(items)
        queue: deque[tuple[int, Pending[T] | None]] = deque()
        with (
            closing(self._kept.open(key)) as finished,
            closing(self._executor(function, local)) as executor,
        ):
            while True:
                for index, item in islice(numbered, 2 * executor.width - 1 - len(queue)):
                    queue.append((index, None if index in finished else executor.submit(item)))
                if not queue:
                    return
                index, pending = queue.popleft()
                if pending is None:
                    value = finished.load(index)
                else:
                    value = self._wait(
                        pending, lambda: self._report(label, stage.done, stage.total)
                    )
                    finished.store(index, value)
                stage.advance()
                yield value

    def _executor(self, function: Callable[[Item, "Run"], T], local: bool) -> Executor[Item, T]:
        if local or self.scheduler is None:
            worker = self.worker()
            return LocalExecutor(lambda item: function(item, worker), worker.cancel, self.jobs)
        from algpf.runtime.cluster import LOST, ClusterExecutor, Job

        job = Job(function, partial(_worker, self.seed, self.force))
        waiting = partial(self.stage("Waiting for a worker").advance, 0)
        try:
            executor = ClusterExecutor(job, self.scheduler, self.remaining(), waiting)
        except InputError:
            if self._had_cluster:
                raise LimitError(LOST) from None
            raise
        self._had_cluster = True
        return executor

    def _wait(self, pending: Pending[T], report: Callable[[], None]) -> T:
        while True:
            try:
                return pending.result(_POLL_SECONDS)
            except TimeoutError:
                self.check()
                report()
            except MemoryError:
                raise LimitError("The job ran out of memory.") from None

    def _report(self, label: str | None, done: int, total: int | None) -> None:
        if self.progress is not None and label is not None:
            self.progress(label, done, total)


def _worker(seed: int, force: bool) -> Run:
    worker = Run(seed=seed, jobs=1, force=force)
    worker._control = Control(1)
    return worker


class Stage:
    """A counted stretch of a job."""

    def __init__(self, run: Run, label: str, total: int | None) -> None:
        self._run = run
        self.label = label
        self.total = total
        self.done = 0

    def advance(self, steps: int = 1) -> None:
        """Count finished steps, and raise if the job must stop."""
        self.done += steps
        self._run.check()
        self._run._report(self.label, self.done, self.total)
