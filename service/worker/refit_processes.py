"""Refits in other processes, which may crash or hang without harm to the stream."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from ..engine.refits import Job, Result, run_job

_DIED, _MOST_DEATHS = "its process died", 3
_SHORTEST_SECOND_TRY, _LONGEST_TRY = 10.0, 86_400.0


def _serve_jobs(connection: Connection, first: Callable[[], None] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The worker decides when to stop.
    os.nice(5)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if first:
        first()
    while True:
        try:
            connection.send(run_job(connection.recv()))
        except (EOFError, OSError):
            return


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


class RefitProcesses:
    """Each of `size` threads tends one process, so a crash or a time-out fails that one job and no other.

    `ProcessPoolExecutor` can do neither: it cannot end a job, and one dead process breaks all that are queued.
    """

    def __init__(self, size: int, timeout: float) -> None:
        self._threads = ThreadPoolExecutor(size, "refit")
        self._timeout = timeout
        self._processes: dict[int, tuple[BaseProcess, Connection]] = {}
        self._closed = False

    def start_with(self, work: Callable[[], None]) -> None:
        """Start a process now, which does this before any job."""
        self._threads.submit(self._process, work)

    def submit(self, job: Job) -> Future[Result]:
        return self._threads.submit(self._run, job, self._timeout)

    def see_through(self, job: Job, on_setback: Callable[[Job, Result], None]) -> Future[Result]:
        """As `submit`, but a time-out is no result: it depends on the machine, and a rebuild would differ.

        The job goes to the back of the queue with four times as long. A job whose process keeps dying does fail.
        """
        outcome: Future[Result] = Future()
        outcome.set_running_or_notify_cancel()

        def attempt(timeout: float, deaths: int) -> None:
            result = self._run(job, timeout)
            deaths += result.cause == _DIED
            if self._closed:
                return
            if result.by_chance and deaths < _MOST_DEATHS:
                on_setback(job, result)
                with suppress(RuntimeError):  # It has been closed meanwhile.
                    self._threads.submit(guarded, max(4 * timeout, _SHORTEST_SECOND_TRY), deaths)
            else:
                outcome.set_result(result)

        def guarded(timeout: float, deaths: int) -> None:
            try:
                attempt(timeout, deaths)
            except Exception as error:  # No process could be started. The region must not wait for ever.
                outcome.set_result(Result("failed", 0.0, cause=f"{type(error).__name__}: {error}"))

        self._threads.submit(guarded, self._timeout, 0)
        return outcome

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process, _ in list(self._processes.values()):
            process.kill()

    def _run(self, job: Job, timeout: float) -> Result:
        """A dead process gets a second try: it may have died of something other than this job."""
        for _ in range(2):
            if self._closed:
                break
            process, connection = self._process()
            try:
                connection.send(job)
                if connection.poll(min(timeout, _LONGEST_TRY)):
                    result: Result = connection.recv()
                    return result
                self._discard(process, connection)
                return Result("failed", timeout, cause=f"it took more than {timeout:g} s", by_chance=True)
            except (EOFError, OSError):
                self._discard(process, connection)
        return Result("failed", 0.0, cause=_DIED, by_chance=True)

    def _process(self, first: Callable[[], None] | None = None) -> tuple[BaseProcess, Connection]:
        thread = threading.get_ident()
        if thread not in self._processes:
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve_jobs, args=(theirs, first), daemon=True)
            process.start()
            theirs.close()
            self._processes[thread] = process, ours
        return self._processes[thread]

    def _discard(self, process: BaseProcess, connection: Connection) -> None:
        del self._processes[threading.get_ident()]
        process.kill()
        process.join()
        connection.close()
