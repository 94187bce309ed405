"""Runs a function over many items, on this machine's cores or on a Dask cluster."""

import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import joblib

from controller_dsp.errors import InputError, ToolError

CONNECT_TIMEOUT_S = 10

Item = TypeVar("Item")
Result = TypeVar("Result")


def on_cores(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int | None
) -> Generator[Result, None, None]:
    """Yield results as they finish. Closing the generator ends the workers."""
    count = min(jobs or joblib.cpu_count(), len(items))
    parallel = joblib.Parallel(n_jobs=count, batch_size=1, return_as="generator_unordered")
    with _children_ignore_ctrl_c():
        results = parallel(joblib.delayed(function)(item) for item in items)
    try:
        for result in results:  # noqa: UP028 - `yield from` would close `results` outside the filter below
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):  # that the remaining items were cancelled
            results.close()


def on_cluster(
    function: Callable[[Item], Result], items: Sequence[Item], scheduler: str
) -> Generator[Result, None, None]:
    """Yield results as they finish. Closing the generator withdraws the remaining items."""
    try:
        import distributed
    except ImportError:
        raise ToolError('--scheduler needs Dask; in the checkout, run: pip install ".[dask]"') from None
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {scheduler}: write it as tcp://HOST:PORT ({error})") from None
    except OSError:
        raise ToolError(f"--scheduler {scheduler}: no answer; is `dask scheduler` running there?") from None
    with client:
        futures = client.map(function, items, pure=False)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except distributed.KilledWorker as error:
            raise ToolError(f"A Dask worker died; is mmc-mpc installed on every worker? {error}") from None


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Those started here leave it to their parent, silently."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
