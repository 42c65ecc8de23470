"""Run a function in a child process, so that its crash, hang or output cannot reach the caller.

Two pipes join them. The child sends its reports on one, and then its answer. A byte on the other
asks it to stop, and the end of that pipe tells it that the caller is gone.
"""

from __future__ import annotations

import contextlib
import ctypes
import faulthandler
import gc
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from symdss.errors import SolverError, SymdssError

T = TypeVar("T")

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
# A fresh interpreter gets the caller's import path, and never sees the caller's main script. It
# sets its standard output aside for messages before any library can print there.
_BOOTSTRAP = (
    "import os, sys; sys.path[:] = sys.argv[1:]; sink = os.dup(1); os.dup2(2, 1); "
    "from symdss.backends.isolation import _serve_spawned; _serve_spawned(sink)"
)
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_GRACE = 2.0  # seconds after Ctrl-C in which a child may still report
_WAKE = 0.2  # seconds between wakings, in which Python acts on signals that went to other threads

# These two are used in a child only.
_sink: IO[bytes] | None = None
_asked_to_stop = threading.Event()


class Crash(Exception):
    """A child process ended without an answer."""


@dataclass(frozen=True)
class _Child:
    """`job` is still to be written to `control`. `end` kills the process and gives its code."""

    messages: IO[bytes]
    control: IO[bytes]
    end: Callable[[], int]
    job: bytes = b""


def can_fork() -> bool:
    """Whether forking is safe here and now.

    OpenBLAS stops its threads before a fork, and hangs if another thread is using them. Daemon
    threads, such as a notebook's, are taken to be housekeeping; a pool's workers must be idle.
    """
    main = threading.main_thread()
    if sys.platform != "linux" or threading.current_thread() is not main:
        return False
    if os.environ.get("SYMDSS_NO_FORK"):
        return False
    idle = {k for k, frame in sys._current_frames().items() if frame.f_code.co_name == "_worker"}
    return all(t is main or t.daemon or t.ident in idle for t in threading.enumerate())


def call(
    function: Callable[..., T],
    arguments: tuple[Any, ...],
    limit: float | None,
    *,
    listener: Callable[[Any], None] | None = None,
    threads: int | None = None,
) -> T:
    """`function(*arguments)` in a process of its own, which is gone when this returns.

    `listener` receives what the function passes to `report`, even shortly after Ctrl-C. Raises
    `TimeoutError` after `limit` seconds, a `SolverError` of the function's as it is, and `Crash`
    for any other failure.
    """
    end = time.monotonic() + (math.inf if limit is None else limit)
    start = _forked if can_fork() else partial(_spawned, threads=threads)
    inbox: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    with tempfile.TemporaryFile() as log, start(partial(function, *arguments), log) as child:
        courier = threading.Thread(target=_carry, args=(child, inbox), daemon=True)
        courier.start()
        try:
            kind, content = _last_message(inbox, end, listener)
        except KeyboardInterrupt:
            if listener is not None:
                with contextlib.suppress(OSError):  # of which TimeoutError is one
                    os.write(child.control.fileno(), b".")
                    _last_message(inbox, time.monotonic() + _GRACE, listener)
            raise
        finally:
            code = child.end()
            courier.join(_GRACE)
        if kind == "ended":
            raise crash(code, output(log))
    if kind == "error":
        raise content
    return content


def report(item: Any) -> None:
    """In a child, hand something to the caller's listener."""
    _send("report", item)


def in_child() -> bool:
    """Whether `call` started this process."""
    return _sink is not None


def asked_to_stop() -> bool:
    """In a child, whether the caller has been interrupted."""
    return _asked_to_stop.is_set()


def describe(error: BaseException) -> str:
    """A failure in a few words."""
    if isinstance(error, MemoryError):
        return "ran out of memory"
    worded = isinstance(error, Crash | SymdssError)
    return str(error) if worded else f"{type(error).__name__}: {error}"


def crash(code: int, output: str) -> Crash:
    """The failure of a process that ended with `code` and left no answer."""
    how = f"exited with code {code}"
    if code < 0:
        how = f"crashed ({signal.strsignal(-code)})"
        how += ", as when memory runs out" * (-code == signal.SIGKILL)
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith("note:")]  # Rust's hint on backtraces
    return Crash(f"{how}: {lines[-1][:200]}" if lines else how)


def output(log: IO[bytes]) -> str:
    """What a process wrote to its log."""
    log.seek(0)
    return log.read().decode(errors="replace")


def environment(threads: int | None) -> dict[str, str]:
    """This process's environment, with the BLAS held to so many threads."""
    return os.environ | (dict.fromkeys(_THREAD_VARIABLES, str(threads)) if threads else {})


def make_expendable(pid: int) -> None:
    """On Linux, let a process leave no core file, and be the first to go if memory runs out."""
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError):
            resource.prlimit(pid, resource.RLIMIT_CORE, (0, 0))
            Path(f"/proc/{pid}/oom_score_adj").write_text("1000")


def _carry(child: _Child, inbox: queue.SimpleQueue[tuple[str, Any]]) -> None:
    """Send the job and fetch the messages. Pipes have no portable timeout, but a queue has."""
    try:
        with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            job = memoryview(child.job)
            while job:
                job = job[child.control.write(job) :]
            while True:
                inbox.put(pickle.load(child.messages))
    finally:
        inbox.put(("ended", None))


def _last_message(
    inbox: queue.SimpleQueue[tuple[str, Any]], end: float, listener: Callable[[Any], None] | None
) -> tuple[str, Any]:
    while (left := end - time.monotonic()) > 0:
        with contextlib.suppress(queue.Empty):
            kind, content = inbox.get(timeout=min(left, _WAKE))
            if kind != "report":
                return kind, content
            if listener is not None:
                listener(content)
    raise TimeoutError


@contextlib.contextmanager
def _spawned(job: Callable[[], Any], log: IO[bytes], threads: int | None) -> Iterator[_Child]:
    pickled = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    with subprocess.Popen(
        [sys.executable, "-c", _BOOTSTRAP, *map(os.path.abspath, sys.path)],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env=environment(threads),
        start_new_session=True,
    ) as process:

        def end() -> int:
            process.kill()
            return process.wait()

        assert process.stdin is not None and process.stdout is not None
        with open(process.stdout.fileno(), "rb", closefd=False) as messages:
            yield _Child(messages, process.stdin, end, pickled)


@contextlib.contextmanager
def _forked(job: Callable[[], Any], log: IO[bytes]) -> Iterator[_Child]:
    (source, sink), (orders, control) = os.pipe(), os.pipe()
    pid, code = 0, 0

    def end() -> int:
        nonlocal pid, code
        # Both calls fail if the caller has the system reap its children.
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            if child := pid:
                pid = 0
                os.kill(child, signal.SIGKILL)
                code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return code

    with open(source, "rb") as messages, open(control, "wb", buffering=0) as controller:
        # Ctrl-C waits until the child's id is known and the child ignores it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            try:
                with warnings.catch_warnings():
                    # Python 3.12 warns of any thread, BLAS's too; `can_fork` has weighed them.
                    warnings.simplefilter("ignore", DeprecationWarning)
                    if (pid := os.fork()) == 0:
                        _serve_forked(job, orders, sink, log, unused=(source, control))
            finally:
                os.close(sink)
                os.close(orders)
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            yield _Child(messages, controller, end)
        finally:
            end()


def _serve_spawned(sink: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _serve(pickle.load(sys.stdin.buffer), sys.stdin.fileno(), sink)


def _serve_forked(
    job: Callable[[], Any], orders: int, sink: int, log: IO[bytes], unused: tuple[int, ...]
) -> None:
    """The forked child's whole life. None of the caller's handlers or finalizers may run in it."""
    try:
        gc.freeze()
        faulthandler.disable()
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        for descriptor in unused:
            os.close(descriptor)
        for descriptor in (1, 2):
            os.dup2(log.fileno(), descriptor)
        with (
            open(log.fileno(), "w", buffering=1, closefd=False) as text,
            contextlib.redirect_stdout(text),
            contextlib.redirect_stderr(text),
        ):
            _serve(job, orders, sink)
    finally:
        os._exit(1)


def _serve(job: Callable[[], Any], orders: int, sink: int) -> None:
    global _sink
    if _prctl is not None:  # this ends even a solver that never lets go of the interpreter's lock
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    make_expendable(os.getpid())
    threading.Thread(target=_obey, args=(orders,), daemon=True).start()
    with open(sink, "wb") as _sink:
        try:
            _send("answer", job())
        except SolverError as error:
            _send("error", error)
        except BaseException as error:
            _send("error", Crash(describe(error)))
        os._exit(0)


def _obey(orders: int) -> None:
    while os.read(orders, 1):
        _asked_to_stop.set()
    os._exit(1)


def _send(kind: str, content: Any) -> None:
    if _sink is not None:
        _sink.write(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
        _sink.flush()
