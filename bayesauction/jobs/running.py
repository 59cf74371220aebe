"""Run one function on many keys. A job's result depends on its key alone, never on where or when it ran."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, as_completed, wait
from dataclasses import dataclass
from numbers import Integral
from threading import RLock, local
from typing import Any, TypeAlias

import cloudpickle
import loky
from threadpoolctl import threadpool_limits

from bayesauction.errors import InputError
from bayesauction.version import __version__

Workers: TypeAlias = int | str | None
"""How many local processes, or the address of a Dask scheduler; None for all cores, if the work repays them."""

_MOST_WORKERS = 1024
_SECONDS_WORTH_PROCESSES = 15
_SECONDS_TO_CONNECT = 10
# PyTensor's settings are global, so the threads of one Dask worker take turns.
_ONE_AT_A_TIME = RLock()
_thread = local()


@dataclass(frozen=True)
class Finished:
    """`failure` says what went wrong, if anything did, and `refused` that it was the input."""

    key: Any
    result: Any = None
    failure: str = ""
    refused: bool = False

    def result_or_raise(self) -> Any:
        if self.failure:
            raise (InputError if self.refused else RuntimeError)(self.failure)
        return self.result


def check_workers(workers: Workers) -> None:
    counted = isinstance(workers, Integral) and 1 <= int(workers) <= _MOST_WORKERS
    if not (workers is None or counted or (isinstance(workers, str) and ":" in workers)):
        raise InputError(
            f"workers is {workers!r}.\nGive a number of processes from 1 to {_MOST_WORKERS:,}, or the address of a "
            "Dask scheduler, such as tcp://127.0.0.1:8786."
        )


def run_jobs(job: Callable[[Any], Any], keys: Sequence[Any], workers: Workers) -> Iterator[Finished]:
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


def _attempt(job: Callable[[Any], Any], key: Any) -> Finished:
    nested = getattr(_thread, "in_job", False)
    # With more threads, linear algebra would add in another order, and results would depend on the machine.
    with _ONE_AT_A_TIME, threadpool_limits(1):
        _thread.in_job = True
        try:
            return Finished(key, job(key))
        except InputError as refusal:
            return Finished(key, failure=str(refusal), refused=True)
        except Exception as error:
            return Finished(key, failure=f"{type(error).__name__}: {error}")
        finally:
            _thread.in_job = nested


def _packed(job: Callable[[Any], Any]) -> tuple[str, bytes]:
    return __version__, cloudpickle.dumps(job)


def _attempt_packed(packed: tuple[str, bytes], key: Any) -> Finished:
    version, job = packed
    if version != __version__:
        failure = f"A worker has bayesauction {__version__}, not {version}.\nInstall the same release on every worker."
        return Finished(key, failure=failure, refused=True)
    return _attempt(cloudpickle.loads(job), key)


def _collected(future: Future, key: Any) -> Finished:
    if (error := future.exception()) is None:
        return future.result()
    return Finished(key, failure=f"Its worker failed ({type(error).__name__}: {error})")


def _on_processes(packed: tuple[str, bytes], keys: Sequence[Any], count: int) -> Iterator[Finished]:
    """A pool for each process, since a process that dies takes all its pool's jobs with it."""
    waiting, idle = deque(keys), [loky.ProcessPoolExecutor(1) for _ in range(count)]
    busy: dict[Future, tuple[Any, Any]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                pool, key = idle.pop(), waiting.popleft()
                busy[pool.submit(_attempt_packed, packed, key)] = pool, key
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, key = busy.pop(future)
                idle.append(pool if future.exception() is None else loky.ProcessPoolExecutor(1))
                yield _collected(future, key)
    finally:
        for pool in (*idle, *(pool for pool, _ in busy.values())):
            pool.shutdown(kill_workers=True)


def _on_cluster(packed: tuple[str, bytes], keys: Sequence[Any], address: str) -> Iterator[Finished]:
    """Dask gives a lost worker's jobs to another."""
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
    with client:
        executor = client.get_executor(pure=False)
        futures = {executor.submit(_attempt_packed, packed, key): key for key in keys}
        for future in as_completed(futures):
            yield _collected(future, futures.pop(future))
