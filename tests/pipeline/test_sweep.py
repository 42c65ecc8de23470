import contextlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import symdss as sd
from symdss.pipeline import sweep
from symdss.pipeline.bounds import side

close = pytest.approx
PROBLEM = sd.generators.block_arrow(2, 4, 2, 6)


@contextlib.contextmanager
def dask_executor():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False, "n_workers": 1}
    with (
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client.get_executor()


EXECUTORS = {
    "serial": contextlib.nullcontext,
    "threads": lambda: ThreadPoolExecutor(2),
    "processes": lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    "dask": dask_executor,
}


@pytest.mark.parametrize("name", EXECUTORS)
def test_every_executor_gives_the_single_solves(name):
    wrong = sd.cones.block_factor_width(partition=[1, 1, 1])
    cones = {"dd": "dd", "wrong": wrong, "mixed": lambda size: "b2"}
    cliques = sd.sparsify(PROBLEM)
    eigenvalues = [sd.Problem(np.diag([k, 5.0]), [np.eye(2)], [1]) for k in (1, 2)]
    with EXECUTORS[name]() as executor:
        table = sd.sweep(cliques, cones, [0, 6], executor=executor)
        batch = sd.solve_batch([*eigenvalues, cliques], executor, symmetry=True)
    for label, cone in (("dd", "dd"), ("mixed", "b2")):
        single = sd.solve(cliques, cone=cone)
        assert (table[label, 0].lower, table[label, 0].upper) == close((single.lower, single.upper))
        assert table[label, 6].status == "optimal"
    assert table["wrong", 0].status == "failed" and "partition" in table["wrong", 0].message
    assert np.linalg.eigvalsh(table["dd", 0].X[0])[0] > -1e-6
    assert [result.value for result in batch[:2]] == close([1, 2])
    assert batch[2].status == "failed" and "as it stands" in batch[2].message


def test_the_decomposition_is_done_once(monkeypatch):
    calls, decomposed = [], sweep.decomposed
    monkeypatch.setattr(sweep, "decomposed", lambda *a: calls.append(a) or decomposed(*a))
    table = sd.sweep(PROBLEM, ["sdd", sd.cones.factor_width(3), "psd"], bound="upper")
    assert len(calls) == 1 and table["psd"].blocks == (6, 6)
    assert table["sdd"].upper > table["fw3"].upper > table["psd"].upper
    lines = table.table().splitlines()
    assert [line.split()[0] for line in lines] == ["cone", "sdd", "fw3", "psd"]
    assert f"{table['sdd'].upper:.6g}" in lines[1] and "*" in lines[3]


def test_an_interrupt_keeps_the_finished_cells(monkeypatch):
    calls, attempt = [], side.attempt

    def once(*arguments):
        calls.append(1)
        if len(calls) > 1:
            raise KeyboardInterrupt
        return attempt(*arguments)

    monkeypatch.setattr(side, "attempt", once)
    table = sd.sweep(sd.sparsify(PROBLEM), ["sdd", "b2", "fw3"], bound="upper")
    assert [cell.result.status for cell in table] == ["bound", "failed", "failed"]
    assert len(calls) == 2


def test_mistakes_in_the_call_are_raised_not_tabulated():
    cliques = sd.sparsify(PROBLEM)
    for call in (
        lambda: sd.sweep(cliques, ["sdd", "sddd"]),
        lambda: sd.sweep(cliques, []),
        lambda: sd.sweep(cliques, bound="above"),
        lambda: sd.sweep(cliques, executor=4),
        lambda: sd.solve_batch(cliques),
        lambda: sd.solve_batch([cliques], solvre="scs"),
        lambda: sd.solve_batch([cliques], tolerance=-1),
    ):
        with pytest.raises(sd.InputError):
            call()
