"""Memory, cores and BLAS threads, on made-up /proc and cgroup trees."""

import os
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import symdss as sd
from symdss import machine
from symdss.pipeline.solving import threads


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes files, of a machine with eight cores."""
    monkeypatch.setattr(machine, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path / "cgroup")
    for name in ("_installed_memory", "_cpu_quota"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.delenv("SYMDSS_MEMORY_GB", raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("line", "file", "unlimited"),
    [
        ("0::/job/step", "cgroup/{}/memory.max", "max"),
        ("4:memory:/job/step", "cgroup/memory/{}/memory.limit_in_bytes", 2**63 - 4096),
    ],
)
def test_the_limit_of_an_enclosing_control_group_counts(system, line, file, unlimited):
    system({"proc/self/cgroup": line, file.format("job/step"): unlimited})
    system({file.format("job"): 10**8, file.format("another"): 10**7})
    assert machine.memory() == 0.8e8
    with pytest.raises(sd.LimitError, match=r"0\.08 GB is available \(SYMDSS_MEMORY_GB"):
        machine.require_memory(1e8, "this")


@pytest.mark.parametrize("text", ["8GB", "0", "nan"])
def test_a_bad_memory_setting_is_named(monkeypatch, text):
    monkeypatch.setenv("SYMDSS_MEMORY_GB", text)
    with pytest.raises(sd.InputError, match="SYMDSS_MEMORY_GB must be a positive number"):
        machine.memory()


@pytest.mark.parametrize(
    ("running", "quota", "idle"), [(2, "max", 8), (5, "max", 5), (40, "max", 1), (2, 300, 3)]
)
def test_only_idle_cores_count(system, running, quota, idle):
    system({f"proc/self/task/{k}/stat": f"{k} (a) b) {state} 1" for k, state in enumerate("RRS")})
    system({"proc/loadavg": f"1.0 1.0 1.0 {running}/90 7", "cgroup/cpu.max": f"{quota} 100"})
    assert machine.idle_cores() == idle


def settings():
    return {p["filepath"]: p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_a_solver_follows_the_load_within_the_callers_setting(monkeypatch):
    large = sd.generators.banded(300)
    monkeypatch.setattr(machine, "idle_cores", lambda: 8)
    with threadpool_limits(2, "blas"):
        with threads.for_solver(large) as adjust:
            assert adjust() == 2
            monkeypatch.setattr(machine, "idle_cores", lambda: 1)
            assert adjust() == 1
        assert max(settings().values()) == 2


def test_overlapping_solves_restore_the_callers_setting():
    small, entered, leave = sd.generators.banded(5), threading.Event(), threading.Event()

    def other():
        with threads.suited_to(small):
            entered.set()
            leave.wait(60)

    with threadpool_limits(2, "blas"):
        before, thread = settings(), threading.Thread(target=other)
        with threads.suited_to(small):
            thread.start()
            entered.wait(60)
            during = settings()
        leave.set()
        thread.join()
        assert during != before == settings()
