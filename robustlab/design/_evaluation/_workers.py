"""Sharing rows out among workers: our own processes by default, or whatever backend joblib has been set to."""

import os
import re
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import cloudpickle
import joblib
import numpy as np
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from joblib.parallel import LokyBackend, get_active_backend

from robustlab._checks import Array
from robustlab.design._evaluation._model_call import Finished, Outcome, Rows, place
from robustlab.design._evaluation._snapshot import forget_user_modules, pack, unpack

_IDLE_SECONDS = 300
_SPLIT = 64  # the most pieces into which a task is cut to find the row that killed its worker
_DASK_DEATH = "KilledWorker"
_DASK_PLACEMENT = ("workers", "resources", "allow_other_workers", "retries")

_idle: dict[tuple[int, str], list[ProcessPoolExecutor]] = {}  # kept between verbs, since one takes a second to start
_installed: dict[str, Callable[..., Outcome]] = {}  # in a worker: the model of the latest verb
_installing = threading.Lock()


class Workers:
    """Runs `call(on_error, x, xi)` elsewhere, for one call of a verb."""

    def __init__(self, call: Callable[..., Outcome], home: str, workers: int) -> None:
        self._call, self._home, self._workers, self._token = call, home, workers, secrets.token_hex()
        self._backend = get_active_backend()[0]
        self.count: int = max(joblib.effective_n_jobs(workers), 1)
        self.has_lost_one = False
        # joblib waits for ever on a task that killed its Dask worker, so tasks go to the client itself.
        self._cluster = self._backend.client if hasattr(self._backend, "submit_kwargs") else None

    @cached_property
    def _packed(self) -> bytes:
        return pack(self._call, self._home)

    def run(self, on_error: str, x: Array, xi: Array, pieces: Iterator[Rows]) -> Finished:
        """The outcome of each piece, as it finishes. A piece that kills its worker comes back in smaller ones."""
        self.count = max(joblib.effective_n_jobs(self._workers), 1)  # a cluster may grow
        if self._cluster is not None or (isinstance(self._backend, LokyBackend) and self.count > 1):
            return self._on_executors(on_error, x, xi, pieces)
        return self._through_joblib(on_error, x, xi, pieces)

    def _on_executors(self, on_error: str, x: Array, xi: Array, pieces: Iterator[Rows]) -> Finished:
        """Each process has an executor to itself and one task at a time, so a death harms and accuses no other.

        On a cluster it may, so there a row that was present at a death is tried again while nothing else runs.
        """
        local, threads = self._cluster is None, self._thread_limits()
        idle = _idle.setdefault((os.getpid(), str(threads)), []) if local else []
        room = self.count if local else 2 * self.count  # a queue hides the network's delay
        busy: dict[Future[Any], tuple[Any, Rows, str]] = {}
        again: list[Rows] = []
        suspects: list[Rows] = []

        def start(rows: Rows, role: str = "work") -> None:
            packed = self._packed if role != "work" else None
            task: tuple[Any, ...] = _work, self._token, packed, on_error, x[rows], xi[rows]
            if role == "move in":
                task = _move_in, self._token, packed, Path.cwd(), sys.path, dict(os.environ) | threads
            while True:
                worker = idle.pop() if idle else self._new_executor(threads)
                with suppress(BrokenProcessPool):  # it died while idle
                    busy[worker.submit(*task)] = worker, rows, role
                    return

        def fill() -> None:
            if suspects and not busy:
                start(suspects.pop(), "alone")
            elif not suspects and all(role != "alone" for _, _, role in busy.values()):
                while len(busy) < room and (rows := again.pop() if again else next(pieces, None)) is not None:
                    start(rows)

        try:
            fill()
            while busy:
                for done in wait(busy, 1, FIRST_COMPLETED).done:  # on Windows, an endless wait ignores Ctrl-C
                    worker, rows, role = busy.pop(done)
                    error = done.exception()
                    if not isinstance(error, BrokenProcessPool):
                        idle.append(worker)
                    if error is not None and role == "move in":
                        error.add_note("This happened in a worker, while it was loading the model.")
                        raise error
                    if error is None and done.result() is None:  # the same worker is next in line
                        start(rows, "work" if role == "move in" else "move in" if local else "bring the model")
                    elif error is None:
                        fill()  # before the journal's commit, which the worker need not wait for
                        yield rows, done.result()
                    elif not (isinstance(error, BrokenProcessPool | SystemExit) or type(error).__name__ == _DASK_DEATH):
                        raise error
                    elif len(rows) > 1:
                        self.has_lost_one = True
                        again += np.array_split(rows, min(len(rows), _SPLIT))[::-1]
                    elif local or role == "alone":
                        yield rows, _died(error, on_error, x[rows[0]], xi[rows[0]])
                    else:
                        suspects.append(rows)
                fill()
        finally:
            for future, (worker, _, _) in busy.items():
                _kill(worker, future) if local else future.cancel()

    def _new_executor(self, threads: dict[str, str]) -> Any:
        if self._cluster is None:
            return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=threads)
        where = {key: value for key, value in self._backend.submit_kwargs.items() if key in _DASK_PLACEMENT}
        return self._cluster.get_executor(pure=False, **where)

    def _thread_limits(self) -> dict[str, str]:
        """As in joblib, the workers share the cores among their numerical libraries' threads."""
        share, chosen = max(joblib.cpu_count() // self.count, 1), self._backend.inner_max_num_threads
        return {name: str(chosen or os.environ.get(name, share)) for name in self._backend.MAX_NUM_THREADS_VARS}

    def _through_joblib(self, on_error: str, x: Array, xi: Array, pieces: Iterator[Rows]) -> Finished:
        here = self.count == 1 or getattr(self._backend, "supports_sharedmem", False)
        task = (self._call,) if here else (_work, self._token, self._packed)
        pool = joblib.Parallel(self._workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        outcomes = pool(joblib.delayed(_tagged)(rows, *task, on_error, x[rows], xi[rows]) for rows in pieces)
        try:
            for outcome in outcomes:  # noqa: UP028 (yield from would close it before the filter below is set)
                yield outcome
        finally:
            with catch_warnings(action="ignore"):  # that tasks were cancelled, after an error or Ctrl-C
                outcomes.close()


def _kill(worker: ProcessPoolExecutor, task: Future[Any]) -> None:
    while not (task.running() or task.done()):  # loky prints a traceback if it is killed with a task still queued
        time.sleep(0.001)
    worker.shutdown(kill_workers=True)


def _died(error: BaseException, on_error: str, x: Array, xi: Array) -> Outcome:
    code = re.search(r"exit codes of the workers are \{(.*)\}", str(error))
    cause = code[1] if code else repr(error) if isinstance(error, SystemExit) else type(error).__name__
    if on_error == "raise":
        advice = 'With on_error="fail", such a sample counts as a failure.'
        raise RuntimeError(f"The model ended its worker ({cause}) at {place(x, xi)}. {advice}") from error
    return Outcome(np.array([[np.inf]]), {0: f"WorkerDied: the model ended its worker ({cause})"})


def _tagged(rows: Rows, function: Callable[..., Outcome | None], *arguments: Any) -> tuple[Rows, Outcome | None]:
    return rows, function(*arguments)


def _move_in(token: str, packed: bytes, folder: Path, path: list[str], environment: dict[str, str]) -> None:
    """In a process of our own: drop what the last verb left, and take on the user's surroundings and model."""
    _installed.clear()
    forget_user_modules()
    os.chdir(folder)
    sys.path[:] = path
    os.environ.clear()
    os.environ.update(environment)
    joblib.parallel_config(backend="threading")  # as joblib does, so that workers do not start workers
    _installed[token] = unpack(packed)


def _work(token: str, packed: bytes | None, on_error: str, x: Array, xi: Array) -> Outcome | None:
    """In a worker: the outcome, or None if it has yet to get the model."""
    with _installing:
        if token not in _installed and packed is not None:
            _installed.clear()
            _installed[token] = unpack(packed)
        call = _installed.get(token)
    try:
        return None if call is None else call(on_error, x, xi)
    except Exception as error:
        try:
            cloudpickle.loads(cloudpickle.dumps(error))
        except Exception:  # it would pass for the death of the worker
            raise RuntimeError(" ".join([repr(error), *getattr(error, "__notes__", ())])) from error
        raise
