"""Run one function on many keys. A job's result depends on its key alone, never on where or when it ran."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from numbers import Integral
from threading import RLock, local
from traceback import format_exception
from typing import Any, Generic, TypeAlias, TypeVar

import cloudpickle
import loky

from bayesauction.compat.allocator import keep_freed_memory
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.errors import InputError
from bayesauction.version import __version__

Workers: TypeAlias = int | str | None
"""How many local processes, or the address of a Dask scheduler; None for all cores, if the work repays them."""
Key = TypeVar("Key")
Result = TypeVar("Result")

_MOST_WORKERS = 1024
_SECONDS_WORTH_PROCESSES = 15
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_CHECKS = 1
# A job may change global settings, so the threads of one Dask worker take turns.
_ONE_AT_A_TIME = RLock()
_thread = local()


@dataclass(frozen=True)
class Finished(Generic[Result]):
    """`failure` says what went wrong, if anything did, `refused` that the user can mend it, and `traceback` where."""

    key: Any
    result: Result = None  # type: ignore[assignment]
    failure: str = ""
    refused: bool = False
    traceback: str = ""

    def result_or_raise(self) -> Result:
        if self.failure:
            error = (InputError if self.refused else RuntimeError)(self.failure)
            if self.traceback and not self.refused:
                error.add_note(f"In the job:\n{self.traceback}")
            raise error
        return self.result


def check_workers(workers: Workers) -> None:
    counted = isinstance(workers, Integral) and 1 <= int(workers) <= _MOST_WORKERS
    if not (workers is None or counted or (isinstance(workers, str) and ":" in workers)):
        raise InputError(
            f"workers is {workers!r}.\nGive a number of processes from 1 to {_MOST_WORKERS:,}, or the address of a "
            "Dask scheduler, such as tcp://127.0.0.1:8786."
        )


def run_jobs(job: Callable[[Key], Result], keys: Sequence[Key], workers: Workers) -> Iterator[Finished[Result]]:
    """Each job as it finishes. One that fails, or kills its process, does not stop the others."""
    check_workers(workers)
    if not keys:
        return
    if isinstance(workers, str):
        yield from _on_cluster(_packed(job), keys, workers)
        return
    if workers is None:
        # The first job shows how long the rest will take, and leaves compiled code on disk for them.
        started = time.monotonic()
        first = _attempt(job, keys[0])
        keys, nested = keys[1:], getattr(_thread, "in_job", False)
        slow = (time.monotonic() - started) * len(keys) > _SECONDS_WORTH_PROCESSES
        workers = loky.cpu_count() if slow and not nested else 1
        yield first
    if min(workers, len(keys)) <= 1:
        yield from (_attempt(job, key) for key in keys)
    else:
        yield from _on_processes(_packed(job), keys, min(workers, len(keys)))


def _attempt(job: Callable[[Key], Result], key: Key) -> Finished[Result]:
    nested = getattr(_thread, "in_job", False)
    # With more threads, linear algebra would add in another order, and results would depend on the machine.
    with _ONE_AT_A_TIME, one_blas_thread():
        _thread.in_job = True
        try:
            return Finished(key, job(key))
        except InputError as refusal:
            return Finished(key, failure=str(refusal), refused=True, traceback=_traceback(refusal))
        except Exception as error:
            return Finished(key, failure=f"{type(error).__name__}: {error}", traceback=_traceback(error))
        finally:
            _thread.in_job = nested


def _traceback(error: BaseException) -> str:
    return "".join(format_exception(error))


def _packed(job: Callable[[Key], Result]) -> tuple[str, bytes]:
    return __version__, cloudpickle.dumps(job)


def _attempt_packed(packed: tuple[str, bytes], key: Key) -> Finished:
    version, job = packed
    if version != __version__:
        failure = f"A worker has bayesauction {__version__}, not {version}.\nInstall the same release on every worker."
        return Finished(key, failure=failure, refused=True)
    return _attempt(cloudpickle.loads(job), key)


def _collected(future: Future, key: Key) -> Finished:
    if (error := future.exception()) is None:
        return future.result()
    return Finished(key, failure=f"Its worker failed ({type(error).__name__}: {error})", traceback=_traceback(error))


def _new_process() -> loky.ProcessPoolExecutor:
    return loky.ProcessPoolExecutor(1, initializer=keep_freed_memory)


def _on_processes(packed: tuple[str, bytes], keys: Sequence[Key], count: int) -> Iterator[Finished]:
    """A pool for each process, since a process that dies takes all its pool's jobs with it."""
    waiting, idle = deque(keys), [_new_process() for _ in range(count)]
    busy: dict[Future, tuple[loky.ProcessPoolExecutor, Key]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                pool, key = idle.pop(), waiting.popleft()
                busy[pool.submit(_attempt_packed, packed, key)] = pool, key
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, key = busy.pop(future)
                idle.append(pool if future.exception() is None else _new_process())
                yield _collected(future, key)
    finally:
        for pool in (*idle, *(pool for pool, _ in busy.values())):
            pool.shutdown(kill_workers=True)


def _on_cluster(packed: tuple[str, bytes], keys: Sequence[Key], address: str) -> Iterator[Finished]:
    """Dask gives a lost worker's jobs to another. If the scheduler is lost, the jobs that had not come back fail."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"workers is the address {address}, but Dask is not installed.\nRun: pip install 'bayesauction[dask]'"
        ) from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}).\n"
            "Start one with `dask scheduler`, or give a number of local processes."
        ) from None
    lost = (
        f"The Dask scheduler at {address} was lost, or cancelled its jobs, before this one finished.\n"
        "Restart it and run again. A study with a folder resumes where it stopped."
    )
    waiting, running = deque(keys), {}
    with client:
        executor = client.get_executor(pure=False)
        while waiting:
            try:
                future = executor.submit(_attempt_packed, packed, waiting[0])
            except Exception:
                if client.status == "running":
                    raise
                break
            running[future] = waiting.popleft()
        connected = True
        while running and connected:
            # A result that was on its way when the scheduler went is never resolved, so waiting alone would hang.
            connected = client.status == "running"
            for future in wait(running, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done:
                key = running.pop(future)
                yield Finished(key, failure=lost, refused=True) if future.cancelled() else _collected(future, key)
        yield from (Finished(key, failure=lost, refused=True) for key in (*running.values(), *waiting))
