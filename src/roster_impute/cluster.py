"""A client of an existing Dask cluster. It starts no scheduler or worker, and opens no port."""

import io
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from roster_impute import version
from roster_impute.errors import InputError, Problem, RosterImputeError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

SECONDS_TO_ANSWER = 10.0
SECONDS_WITHOUT_WORKERS = 60.0
_SECONDS_BETWEEN_LOOKS = 1.0
_INSTALL = "Install the same versions on the scheduler, on every worker and here."


class ClusterError(RosterImputeError):
    """The cluster cannot be reached or used. The command exits with status 1."""


def versions() -> str:
    """What two processes must share to give the same roster. numpy makes the random draws."""
    import numpy as np

    return f"roster-impute {version.__version__} and numpy {np.__version__}"


@contextmanager
def connected(address: str) -> Iterator["Cluster"]:
    try:
        from distributed import Client
    except ImportError:
        remedy = "Install it with: pip install 'roster-impute[cluster]'"
        raise InputError(Problem("A scheduler needs dask.distributed.", remedy)) from None
    example = "Give one such as tcp://127.0.0.1:8786."
    # Without an address, Dask would start a cluster of its own.
    if not address.strip():
        raise InputError(Problem("The scheduler's address is empty.", example))
    try:
        client = Client(address, timeout=SECONDS_TO_ANSWER, set_as_default=False)
    except (ValueError, TypeError) as error:
        message = f"'{address}' is no usable address of a scheduler ({error})."
        raise InputError(Problem(message, example)) from error
    except (OSError, RuntimeError) as error:
        message = f"No Dask scheduler answers at {address}. Check the address, and that it runs."
        raise ClusterError(message) from error
    try:
        cluster = Cluster(client, address)
        cluster.check()
        yield cluster
    finally:
        with suppress(OSError):
            client.close(timeout=SECONDS_TO_ANSWER)


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address

    def check(self) -> None:
        """Run a trivial task, so that a cluster that cannot do the work says so at once."""
        try:
            list(self.map(abs, [0]))
        except RosterImputeError:
            raise
        except Exception as error:
            message = f"The cluster at {self._address} cannot run roster-impute ({error})."
            raise ClusterError(f"{message} {_INSTALL}") from error

    def map(
        self,
        function: Callable[[Task], Outcome],
        tasks: Iterable[Task],
        if_fatal: Callable[[Task], Outcome] | None = None,
    ) -> Generator[Outcome, None, None]:
        """Outcomes in order. Dask gives a dead worker's tasks to the others.

        `if_fatal` gives the outcome of a task on which one worker after another has died.
        """
        # Sent once, and as a task: unlike scattered data, that outlives the worker that holds it.
        shared = self._submit(bytes, _pickled(function))
        running: deque[tuple[Task, Any]] = deque()
        threads, counted = 0, -float("inf")
        for task in tasks:
            running.append((task, self._submit(_call, versions(), shared, _pickled(task))))
            if time.monotonic() - counted > _SECONDS_BETWEEN_LOOKS:
                threads, counted = self._threads(), time.monotonic()
            while len(running) > 4 * threads:
                yield self._outcome(*running.popleft(), if_fatal)
        while running:
            yield self._outcome(*running.popleft(), if_fatal)

    def _submit(self, function: Callable[..., object], *arguments: object) -> Any:
        self._require_scheduler()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False)

    def _outcome(
        self, task: Task, future: Any, if_fatal: Callable[[Task], Outcome] | None
    ) -> Outcome:
        from distributed import KilledWorker

        self._wait_for(future)
        try:
            outcome: Outcome = future.result()
        except KilledWorker as error:
            if if_fatal is None:
                message = "One worker after another died on the same task. Give them more memory."
                raise ClusterError(message) from error
            return if_fatal(task)
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        return outcome

    def _wait_for(self, future: Any) -> None:
        staffed = time.monotonic()
        while not future.done():
            with suppress(TimeoutError, CancelledError):
                future.exception(timeout=_SECONDS_BETWEEN_LOOKS)
            if future.done() or self._threads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > SECONDS_WITHOUT_WORKERS:
                raise ClusterError(
                    f"The scheduler at {self._address} has had no workers for "
                    f"{SECONDS_WITHOUT_WORKERS:g} s. Start some with: dask worker {self._address}"
                )

    def _threads(self) -> int:
        self._require_scheduler()
        try:
            ask = self._client.scheduler.ncores
            return sum(self._client.sync(ask, callback_timeout=SECONDS_WITHOUT_WORKERS).values())
        except (OSError, AttributeError, CancelledError) as error:
            raise self._lost() from error

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> ClusterError:
        return ClusterError(f"The connection to the scheduler at {self._address} was lost.")


def _call(expected: str, function: bytes, task: bytes) -> Any:
    """Runs on a worker. Each task checks the versions, as workers may join at any time."""
    if versions() != expected:
        raise ClusterError(f"A worker has {versions()}, and this machine {expected}. {_INSTALL}")
    return pickle.loads(function)(pickle.loads(task))


def _pickled(value: object) -> bytes:
    """A slice of an Arrow table would take the whole table along, so it is copied first."""
    import numpy as np
    import pyarrow as pa

    class Pickler(pickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, pa.Table) and part.get_total_buffer_size() > 2 * part.nbytes:
                return part.take(np.arange(part.num_rows)).__reduce__()
            return NotImplemented

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()
