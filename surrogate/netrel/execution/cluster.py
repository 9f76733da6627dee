"""Running tasks on a Dask cluster. Inputs and results travel through Dask, so no file system is shared."""

import contextlib
import functools
from concurrent.futures import CancelledError
from typing import Any

import netrel
from netrel.execution.interface import Task, TaskError
from netrel.execution.local import LocalExecutor
from netrel_engine.errors import NetrelError

_WAIT_SECONDS = 30


@functools.cache
def _executor_of_this_worker() -> LocalExecutor:
    return LocalExecutor(2)


def _run(sealed: "_Sealed", version: str) -> Any:
    if version != netrel.__version__:
        raise NetrelError(f"A Dask worker has netrel {netrel.__version__}, and this is netrel {version}.")
    return _executor_of_this_worker().call(sealed.task)


def _finishes(future: Any) -> bool:
    with contextlib.suppress(TimeoutError):
        future.exception(timeout=_WAIT_SECONDS)
    return future.done()


class _Sealed:
    """Dask looks inside tuples for tasks of its own."""

    def __init__(self, task: Task) -> None:
        self.task = task


class DaskExecutor:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise NetrelError("--scheduler needs Dask. In a checkout, run: pip install '.[dask]'") from None
        try:
            self._client = Client(address, timeout=_WAIT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise NetrelError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            self.close()
            raise NetrelError(f"The Dask scheduler at {address} has no workers.") from None
        # One more than the cluster runs, so that no worker waits for the next task to be sent.
        self.slots = sum(self._client.nthreads().values()) + 1

    def call(self, task: Task) -> Any:
        from distributed import KilledWorker

        try:
            future, alone = self._client.submit(_run, _Sealed(task), netrel.__version__, pure=False), False
            while not _finishes(future):
                # Workers are given one more wait to come back.
                was_alone, alone = alone, not self._client.nthreads()
                if was_alone and alone:
                    raise NetrelError(
                        "The Dask cluster has no workers left. Start some, and run the command again."
                    )
            return future.result()
        except KilledWorker:
            raise TaskError("crashed: it killed several Dask workers") from None
        except ModuleNotFoundError as error:
            raise NetrelError(f"A Dask worker lacks {error.name}. Install netrel on every worker.") from error
        except (CancelledError, OSError) as error:
            raise NetrelError(
                f"Lost the Dask scheduler ({error}). Run the command again to resume."
            ) from error

    def close(self) -> None:
        self._client.close()
