"""Run a function or a program so that its crash, hang or output cannot reach the caller."""

from __future__ import annotations

import contextlib
import ctypes
import faulthandler
import gc
import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

from symdss.errors import SolverError, SymdssError

T = TypeVar("T")

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
# A fresh interpreter gets the caller's import path, and never sees the caller's main script.
_BOOTSTRAP = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from symdss.backends.isolation import _serve_folder; _serve_folder()"
)
_private = False  # true in a process that `call` started


class Crash(Exception):
    """A child process ended without an answer."""


def describe(error: BaseException) -> str:
    """A failure in a few words."""
    if isinstance(error, MemoryError):
        return "ran out of memory"
    worded = isinstance(error, Crash | SymdssError)
    return str(error) if worded else f"{type(error).__name__}: {error}"


def is_private() -> bool:
    """Whether `call` started this process, so that its global settings are ours to change."""
    return _private


def can_fork() -> bool:
    """Whether forking is safe here and now.

    OpenBLAS stops its threads before a fork, and hangs if another thread is using them. Daemon
    threads, such as a notebook's, are taken to be housekeeping; a pool's workers must be idle.
    """
    main = threading.main_thread()
    if sys.platform != "linux" or threading.current_thread() is not main:
        return False
    idle = {k for k, frame in sys._current_frames().items() if frame.f_code.co_name == "_worker"}
    return all(t is main or t.daemon or t.ident in idle for t in threading.enumerate())


def call(function: Callable[..., T], arguments: tuple[Any, ...], limit: float | None) -> T:
    """`function(*arguments)` in a process of its own, which is gone when this returns.

    Raises `TimeoutError` after `limit` seconds, a `SolverError` of the function's as it is, and
    `Crash` for any other failure.
    """
    answer = (_forked if can_fork() else _spawned)(function, arguments, limit)
    if isinstance(answer, Exception):
        raise answer
    return answer


def execute(command: Sequence[str], folder: Path, limit: float | None) -> tuple[int, str]:
    """Run a program in `folder`: its exit code and its output.

    Raises `TimeoutError` after `limit` seconds. Whatever the program started ends with it.
    """
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            preexec_fn=_bind_to_parent if can_fork() else None,
        )
        try:
            return child.wait(limit), _text(log)
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        finally:
            if child.returncode is None:
                with contextlib.suppress(AttributeError, OSError):
                    os.killpg(child.pid, signal.SIGKILL)
                child.kill()
                child.wait()


def crash(code: int, output: str) -> Crash:
    """The failure of a process that ended with `code` and left no answer."""
    how = f"exited with code {code}"
    if code < 0:
        how = f"crashed ({signal.strsignal(-code)})"
        how += ", as when memory runs out" * (-code == signal.SIGKILL)
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith("note:")]  # Rust's hint on backtraces
    return Crash(f"{how}: {lines[-1][:200]}" if lines else how)


def _text(log: IO[bytes]) -> str:
    log.seek(0)
    return log.read().decode(errors="replace")


def _bind_to_parent() -> None:
    """Die with the parent, leave no core file, and be the first to go if memory runs out."""
    if _prctl is not None:
        import resource

        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")


def _answer(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    global _private
    _private = True
    try:
        answer = function(*arguments)
    except SolverError as error:
        answer = error
    except BaseException as error:
        answer = Crash(describe(error))
    return pickle.dumps(answer, pickle.HIGHEST_PROTOCOL)


def _spawned(function: Callable[..., Any], arguments: tuple[Any, ...], limit: float | None) -> Any:
    with tempfile.TemporaryDirectory(prefix="symdss-") as name:
        folder, path = Path(name), [os.path.abspath(entry) for entry in sys.path]
        (folder / "job").write_bytes(pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL))
        code, output = execute([sys.executable, "-c", _BOOTSTRAP, *path], folder, limit)
        if code or not (folder / "answer").exists():
            raise crash(code, output)
        return pickle.loads((folder / "answer").read_bytes())


def _serve_folder() -> None:
    _bind_to_parent()
    Path("answer").write_bytes(_answer(*pickle.loads(Path("job").read_bytes())))


def _forked(function: Callable[..., Any], arguments: tuple[Any, ...], limit: float | None) -> Any:
    source, sink = os.pipe()
    with (
        open(source, "rb", buffering=0) as reader,
        open(sink, "wb") as writer,
        tempfile.TemporaryFile() as log,
    ):
        # Ctrl-C waits until the child's id is known and the child ignores it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        child, status = 0, 0
        try:
            with warnings.catch_warnings():
                # Python 3.12 warns of any thread, BLAS's too; `can_fork` has weighed them.
                warnings.simplefilter("ignore", DeprecationWarning)
                child = os.fork()
                if child == 0:
                    _serve_pipe(function, arguments, writer, log)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            writer.close()
            message = _drain(reader, limit)
        finally:
            if child:
                # Both fail if the caller has the system reap its children.
                with contextlib.suppress(ProcessLookupError, ChildProcessError):
                    os.kill(child, signal.SIGKILL)
                    status = os.waitpid(child, 0)[1]
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        try:
            return pickle.loads(message)
        except (EOFError, pickle.UnpicklingError):
            raise crash(os.waitstatus_to_exitcode(status), _text(log)) from None


def _serve_pipe(
    function: Callable[..., Any], arguments: tuple[Any, ...], writer: IO[bytes], log: IO[bytes]
) -> None:
    """The forked child's whole life. None of the caller's handlers or finalizers may run in it."""
    try:
        gc.freeze()
        faulthandler.disable()
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _bind_to_parent()
        for descriptor in (1, 2):
            os.dup2(log.fileno(), descriptor)
        with (
            open(log.fileno(), "w", buffering=1, closefd=False) as text,
            contextlib.redirect_stdout(text),
            contextlib.redirect_stderr(text),
        ):
            writer.write(_answer(function, arguments))
            writer.flush()
            os._exit(0)
    finally:
        os._exit(1)


def _drain(reader: IO[bytes], limit: float | None) -> bytearray:
    deadline = time.monotonic() + (float("inf") if limit is None else limit)
    poller, message = select.poll(), bytearray()
    poller.register(reader, select.POLLIN)
    while (left := deadline - time.monotonic()) > 0:
        # Waking each second lets Python act on a signal that went to another thread.
        if poller.poll(1000 * min(left, 1.0)):
            if not (chunk := reader.read(1 << 16)):
                return message
            message += chunk
    raise TimeoutError
