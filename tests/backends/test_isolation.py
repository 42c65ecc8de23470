"""Solvers that crash, hang, chatter or are interrupted."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

from symdss import SolverError
from symdss.backends import BACKENDS, Options, Outcome, clarabel, isolation, run
from symdss.core.check import check
from symdss.core.point import Point
from tests.backends.planting import planted

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
PROBLEM, _ = planted([("psd", 4)], 3)


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] != "Z"
    except OSError:
        return False


def eventually(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return result


@pytest.fixture(params=["fork", "spawn"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(isolation, "can_fork", lambda: request.param == "fork")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty folder for temporary files."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def fake_csdp(tmp_path, monkeypatch):
    def install(script):
        (tmp_path / "csdp").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "csdp").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return install


def test_a_call_runs_elsewhere_in_silence(either_way, scratch, capfd):
    assert isolation.call(os.getpid, (), None) != os.getpid()
    assert isolation.call(os.write, (1, b"chatter"), 60) == 7
    assert capfd.readouterr() == ("", "") and not list(scratch.iterdir())


def test_a_crash_and_a_hang_are_contained(either_way, scratch):
    with pytest.raises(isolation.Crash, match="Aborted"):
        isolation.call(os.abort, (), None)
    with pytest.raises(TimeoutError):
        isolation.call(time.sleep, (600,), 0.05)
    assert not list(scratch.iterdir())


def test_an_answer_longer_than_a_pipe_arrives_whole():
    assert isolation.call(bytes, (3_000_000,), None) == bytes(3_000_000)


def abort_as_rust_does(problem, options):
    os.write(2, b"memory allocation of 138000000000 bytes failed\n")
    os.abort()


@pytest.mark.parametrize(
    ("solve", "words", "timed_out"),
    [
        (abort_as_rust_does, "memory allocation of 138000000000 bytes failed", False),
        (lambda *_: bytes(2**60), "ran out of memory", False),
        (lambda *_: 1 / 0, "ZeroDivisionError", False),
        (lambda *_: time.sleep(600), "time limit", True),
    ],
)
def test_a_solvers_failure_is_an_outcome(monkeypatch, solve, words, timed_out):
    monkeypatch.setitem(BACKENDS, "clarabel", replace(BACKENDS["clarabel"], solve=solve))
    monkeypatch.setattr(isolation, "can_fork", lambda: True)
    outcome = run("clarabel", PROBLEM, Options(time_limit=0.05 if timed_out else None))
    assert (outcome.point, outcome.timed_out) == (None, timed_out)
    assert words in outcome.message


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("kill -SEGV $$", "Segmentation fault"),
        ("echo Storage allocation failed; exit 10", "code 10: Storage allocation failed"),
        ('echo "1 nan 3" > "$2"', "line 1: 'nan' is not a finite number"),
    ],
)
def test_a_programs_failure_is_an_outcome(fake_csdp, scratch, script, words):
    fake_csdp(script)
    outcome = run("csdp", PROBLEM)
    assert outcome.point is None and words in outcome.message
    assert not list(scratch.iterdir())


def test_the_time_limit_ends_what_a_program_started(fake_csdp, scratch, tmp_path):
    fake_csdp(f"sleep 600 & echo $! > {tmp_path}/pid; wait")
    assert run("csdp", PROBLEM, Options(time_limit=1.0)).timed_out
    assert eventually(lambda: not alive((tmp_path / "pid").read_text().strip()))
    assert not list(scratch.iterdir())


HANGING = """
import os, pathlib, signal, sys, threading
from symdss import Problem
from symdss.backends import isolation, run

def work():
    if sys.argv[1] == "csdp":
        run("csdp", Problem([[1, 0], [0, 1]], [[[1, 0], [0, 2]]], [1]))
    code = f"import os, time; open({sys.argv[2]!r}, 'w').write(str(os.getpid())); time.sleep(600)"
    isolation.call(exec, (code, {}), None)

signal.signal(signal.SIGINT, signal.default_int_handler)
isolation._prctl = None  # a forked child must then notice by itself, as on other systems
try:
    threading.Thread(target=work).start() if sys.argv[3] == "thread" else work()
except KeyboardInterrupt:
    sys.exit(42)
"""


@pytest.mark.parametrize("solver", ["python", "csdp"])
@pytest.mark.parametrize(
    ("ending", "where"),
    [(signal.SIGINT, "main"), (signal.SIGKILL, "main"), (signal.SIGKILL, "thread")],
)
def test_no_solver_and_no_file_outlives_its_caller(
    fake_csdp, scratch, tmp_path, solver, ending, where
):
    note = tmp_path / "pid"
    fake_csdp(f"echo $$ > {note}; exec sleep 600")
    with subprocess.Popen([sys.executable, "-c", HANGING, solver, str(note), where]) as caller:
        pid = eventually(lambda: note.exists() and note.read_text().strip())
        caller.send_signal(ending)
    assert pid and eventually(lambda: not alive(pid))
    assert eventually(lambda: not list(scratch.iterdir()))
    assert caller.returncode == (42 if ending == signal.SIGINT else -ending)


def test_a_solver_that_is_killed_leaves_its_last_iterate(monkeypatch):
    def solve(problem, options):
        for value in (1.0, 2.0):
            options.callback(Point(np.ones(1), np.array([value])))
        os.abort()

    monkeypatch.setitem(BACKENDS, "clarabel", replace(BACKENDS["clarabel"], solve=solve))
    monkeypatch.setattr(isolation, "can_fork", lambda: True)
    outcome = run("clarabel", PROBLEM)
    assert outcome.point.y == [2.0] and "Aborted" in outcome.message


def test_ctrl_c_fetches_clarabels_iterate(monkeypatch):
    def solve(problem, options):
        options.callback(Point(np.ones(1), np.ones(1)))
        eventually(isolation.asked_to_stop)
        return clarabel.solve(problem, options)

    def listen(point):
        points.append(point)
        if len(points) == 1:  # The caller is now known to be waiting for the child.
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setitem(BACKENDS, "clarabel", replace(BACKENDS["clarabel"], solve=solve))
    monkeypatch.setattr(isolation, "can_fork", lambda: True)
    monkeypatch.setattr(isolation, "_GRACE", 60.0)
    points, handler = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run("clarabel", PROBLEM, Options(callback=listen))
    finally:
        signal.signal(signal.SIGINT, handler)
    _, point = points
    assert check(PROBLEM, point).worst > 1e-3  # it stopped at once


def test_without_a_fork_a_small_problem_stays_in_the_process(monkeypatch):
    monkeypatch.setenv("SYMDSS_NO_FORK", "1")
    monkeypatch.delattr(isolation, "call")
    assert check(PROBLEM, run("clarabel", PROBLEM, Options(time_limit=100)).point).worst < 1e-6


def test_a_childs_start_counts_toward_its_time_limit(monkeypatch):
    def slow_start(function, arguments, limit, **_):
        time.sleep(0.2)
        return function(*arguments)

    def solve(problem, options):
        return Outcome(None, options.time_limit)

    monkeypatch.setitem(BACKENDS, "clarabel", replace(BACKENDS["clarabel"], solve=solve))
    monkeypatch.setattr(isolation, "call", slow_start)
    assert run("clarabel", PROBLEM, Options(time_limit=100, isolate=True)).message <= 89.8


def test_a_worker_thread_does_not_fork():
    with ThreadPoolExecutor(1) as pool:
        assert not pool.submit(isolation.can_fork).result()
        outcome = pool.submit(run, "clarabel", PROBLEM, Options(isolate=True)).result()
    assert check(PROBLEM, outcome.point).worst < 1e-6


def test_only_a_busy_pool_keeps_the_main_thread_from_forking():
    if not isolation.can_fork():
        pytest.skip("other threads are at work")
    started, release = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: started.set() or release.wait(60))
        started.wait(60)
        while_busy = isolation.can_fork()
        release.set()
        assert not while_busy and eventually(isolation.can_fork)


def test_a_daemonic_process_may_isolate():
    with get_context("spawn").Pool(1) as pool:
        outcome = pool.apply(run, ("clarabel", PROBLEM, Options(isolate=True)))
    assert check(PROBLEM, outcome.point).worst < 1e-6


def test_a_missing_solver_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "scs", None)
    for name in ("csdp", "scs"):
        with pytest.raises(SolverError) as raised:
            run(name, PROBLEM)
        assert BACKENDS[name].install in str(raised.value)
    with pytest.raises(SolverError, match="choose from builtin, clarabel"):
        run("gurobi", PROBLEM)


@pytest.mark.skipif(not BACKENDS["csdp"].available(), reason="CSDP is not installed")
def test_the_users_parameter_file_is_not_read(tmp_path, monkeypatch):
    (tmp_path / "param.csdp").write_text("maxiter=1\n")
    monkeypatch.chdir(tmp_path)
    assert check(PROBLEM, run("csdp", PROBLEM).point).worst < 1e-6
    assert os.listdir() == ["param.csdp"]
