import itertools
import json
import logging
import math
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import symdss as sd
from symdss import backends
from symdss.cli import main
from symdss.formats import maps
from tests.formats.samples import SDPA
from tests.support import planted, verify

INFEASIBLE = "1\n1\n2\n1\n0 1 1 1 1\n0 1 2 2 1\n1 1 1 1 1\n1 1 2 2 -1\n"  # x >= 1 and -x >= 1
UNBOUNDED = "1\n1\n2\n-1\n0 1 1 2 1\n1 1 1 1 1\n1 1 2 2 1\n"  # minimise -x with x >= 1
SOLVERS = {
    "csdp": ["csdp", "small.dat-s", "small.sol"],
    "sdpa": ["sdpa", "-ds", "small.dat-s", "-o", "small.sol"],
    "dsdp5": ["dsdp5", "small.dat-s", "-gaptol", "1e-8", "-save", "small.sol"],
}


def theta(n):
    """The Lovász number of an odd cycle, as arrays and in closed form."""
    unit = np.eye(n)
    edges = [np.outer(unit[k], unit[k - 1]) + np.outer(unit[k - 1], unit[k]) for k in range(n)]
    cosine = math.cos(math.pi / n)
    return (np.ones((n, n)), [unit, *edges], np.eye(n + 1)[0]), n * cosine / (1 + cosine)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (("p", SDPA), ("infeasible", INFEASIBLE), ("unbounded", UNBOUNDED)):
        Path(f"{name}.dat-s").write_text(text)
    sd.write(sd.Problem(*theta(7)[0], "max"), "theta.cbf")


@pytest.fixture
def run(capsys):
    """Run a command line that must end with `code`. Returns its JSON, or else what it printed."""

    def run(line, code=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == code, out + err
        assert (out if code == 2 else err) == ""
        if code == 2:
            assert err.startswith("symdss: error: ") and err.count("\n") == 1
            return err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out

    return run


def outside(solver):
    if not shutil.which(solver):
        pytest.skip(f"needs {solver}")
    subprocess.run(SOLVERS[solver], capture_output=True, timeout=60)


def process(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *arguments], text=True, timeout=60, **options)


def test_solve_prints_the_promised_object(run):
    answer = run("solve p.dat-s --json --no-symmetry --no-sparsity --solver clarabel --seed 3")
    assert (answer["status"], answer["solver"], answer["blocks"]) == ("optimal", "clarabel", [2])
    assert [answer[key] for key in ("value", "lower", "upper")] == pytest.approx([4] * 3, rel=1e-6)
    assert answer["constraints"] == 2
    assert len(answer["errors"]) == 6 and max(map(abs, answer["errors"])) < 1e-6
    assert answer["seconds"]["total"] >= answer["seconds"]["read"] + answer["seconds"]["solve"]


def test_solve_prints_a_table_and_saves_a_result(run):
    lines = [line.split() for line in run("solve theta.cbf -o answer").splitlines()]
    assert lines[1][:4] == ["problem", "psd", "7", "8"]
    assert ["status", "optimal"] in lines
    assert next(float(w[1]) for w in lines if w[:1] == ["value"]) == pytest.approx(theta(7)[1])
    verify(sd.load_result("answer"), *theta(7)[0], "max")


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_checked_ray_is_an_answer(run, status):
    answer = run(f"solve {status}.dat-s --json")
    assert (answer["status"], answer["value"]) == (status, None)


def test_bounds(run):
    whole = "solve theta.cbf --no-symmetry --no-sparsity --cone sdd"
    both, lower = run(f"{whole} --json -o answer"), run(f"{whole} --json --bound lower --refine 1")
    assert both["status"] == "bound"
    assert both["lower"] < lower["lower"] <= theta(7)[1] + 1e-6 and theta(7)[1] < both["upper"]
    assert sd.load_result("answer").upper == both["upper"]
    assert run(f"{whole} --json --psd-up-to 7")["value"] == pytest.approx(theta(7)[1])
    assert "\nupper " in run(whole)


def test_ctrl_c_during_refinement_prints_the_best_bracket(run, monkeypatch):
    solve, calls = backends.run, itertools.count()

    def interrupted(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(backends, "run", interrupted)
    answer = run("solve theta.cbf --no-symmetry --no-sparsity --cone dd --refine 50 --json")
    assert "interrupted" in answer["message"] and answer["lower"] < theta(7)[1] < answer["upper"]


def test_no_answer_exits_with_one(run):
    assert run("solve theta.cbf --json --time-limit 1e-9", 1)["status"] == "failed"
    assert "inaccurate" in run("solve p.dat-s --tolerance 1e-18 --solver clarabel", 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve absent.dat-s --json", "absent.dat-s: No such file"),
        ("analyze broken.dat-s", "broken.dat-s: line 6: 'x' is not"),
        ("solve p.dat-s --solver nothing", "there is no solver 'nothing'"),
        ("solve broken.dat-s --cone round", "round"),
        ("solve p.dat-s --refine 2", "--refine needs --cone"),
        ("solve p.dat-s --tolerance 2", "tolerance must lie between 0 and 1"),
        ("solve p.dat-s -o p.dat-s", "p.dat-s is in use"),
        ("solve broken.dat-s -o nowhere/answer", "the folder nowhere does not exist"),
        ("solve broken.dat-s -o .", "is a folder"),
        ("reduce broken.dat-s -o small --map nowhere/map", "the folder nowhere does not exist"),
        ("reduce p.dat-s -o small --cone dd", "add --bound upper or --bound lower"),
        ("lift p.dat-s p.sol", "p.dat-s.map: the map is missing"),
    ],
)
def test_bad_input_exits_with_two(run, line, message):
    Path("broken.dat-s").write_text(SDPA.replace("0.5", "x"))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(line, 2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("line", ["", "solve", "solve p --seed -1", "solve p --time-limit nan"])
def test_bad_arguments_exit_with_two(line):
    with pytest.raises(SystemExit) as caught:
        main(line.split())
    assert caught.value.code == 2


def test_analyze_shows_structure_whether_or_not_it_pays(run):
    sd.write(sd.generators.banded(6, 1), "banded.dat-s")
    banded = run("analyze banded.dat-s --json")
    assert (banded["original"]["blocks"], banded["blocks"]) == ([6], [2] * 5)
    assert banded["plan"]["blocks"] == [6] and banded["solver"] in banded["reason"]
    assert max(run("analyze theta.cbf --json")["blocks"], default=1) == 1
    assert run("analyze theta.cbf --json --no-symmetry")["blocks"] == [7]
    assert "What solve would do" in run("analyze theta.cbf")


def test_analyze_draws(run):
    pytest.importorskip("matplotlib")
    run("analyze theta.cbf --plot picture.svg")
    assert "<svg" in Path("picture.svg").read_text()
    assert "ends in .png" in run("analyze theta.cbf --plot picture.doc", 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_round_trip_through_an_outside_solver(run, solver):
    assert run("reduce theta.cbf -o small.dat-s --json")["constraints"] < 8
    Path("theta.cbf").unlink()
    outside(solver)
    tolerance = 1e-3 if solver == "sdpa" else 1e-5  # SDPA prints four digits
    answer = run(f"lift small.dat-s small.sol --json -o answer --tolerance {tolerance}")
    assert answer["value"] == pytest.approx(theta(7)[1], rel=tolerance)
    verify(sd.load_result("answer"), *theta(7)[0], "max", 10 * tolerance)


def test_round_trip_of_cliques_and_hermitian_blocks(run):
    C, A, b, value = planted([3, 2], 4, field="complex")
    banded = sd.generators.banded(8, 2)
    for problem, optimum in ((sd.Problem(C, A, b), value), (banded, sd.solve(banded).value)):
        sd.write(problem, "big.mat")
        run("reduce big.mat --sparsity -o small.dat-s --map elsewhere")
        outside("csdp")
        answer = run("lift small.dat-s small.sol --map elsewhere --json")
        assert (answer["status"], answer["value"]) == ("optimal", pytest.approx(optimum, rel=1e-6))


@pytest.mark.parametrize(
    ("text", "status"),
    [
        (INFEASIBLE, "infeasible"),
        (UNBOUNDED, "unbounded"),
        ("2\n1\n1\n1 1\n1 1 1 1 1\n", "unbounded"),  # x2 has a cost and no constraint
        ("1\n1\n2\n0\n0 1 1 1 -1\n0 1 2 2 -2\n", "optimal"),  # presolve leaves no row
    ],
)
def test_round_trip_of_degenerate_problems(run, text, status):
    Path("big.dat-s").write_text(text)
    run("reduce big.dat-s -o small.dat-s")
    outside("csdp")
    assert run("lift small.dat-s small.sol --json")["status"] == status


@pytest.mark.parametrize(
    ("text", "solution", "status"),
    [
        (UNBOUNDED, "1\n2 1 1 1 0.5\n2 1 2 2 0.5\n2 1 1 2 -0.5\n", "unbounded"),
        (INFEASIBLE, "0\n2 1 1 1 0.5\n2 1 2 2 0.50001\n", "infeasible"),
    ],
)
def test_lift_recognises_a_rough_ray(run, text, solution, status):
    Path("big.dat-s").write_text(text)
    problem = sd.read("big.dat-s")
    maps.export(sd.Reduced(problem), Path("small.dat-s"), Path("small.dat-s.map"))
    Path("small.sol").write_text(solution)
    answer = run("lift small.dat-s small.sol --json")
    assert answer["status"] == status
    assert ("infeasible instead" in answer["message"]) == (status == "unbounded")


def test_round_trip_of_a_bound(run):
    run("reduce theta.cbf --no-symmetry --cone dd --bound lower -o small.dat-s")
    outside("csdp")
    answer = run("lift small.dat-s small.sol --json")
    assert (answer["status"], answer["lower"], answer["upper"]) == ("bound", pytest.approx(2), None)


@pytest.mark.parametrize("small", ["small", "small.dat", "small.mat", "small.cbf.gz"])
def test_round_trip_through_a_saved_result(run, small):
    run(f"reduce p.dat-s -o {small}")
    run(f"solve {small} -o answer")
    assert run(f"lift {small} answer --json")["value"] == pytest.approx(4, rel=1e-6)


def test_lift_takes_sedumis_vectors(run):
    run("reduce p.dat-s --no-symmetry -o small.mat")
    scipy.io.savemat("solution.mat", {"x": [0.0, 0, 1, -2, -2, 4], "y": [2, 0.5]})
    assert run("lift small.mat solution.mat --json")["status"] == "optimal"


def test_lift_notices_files_that_do_not_belong(run):
    run("reduce p.dat-s -o small.dat-s")
    Path("short.sol").write_text("1.0\n")
    assert "short.sol: line 1: y has 1 numbers" in run("lift small.dat-s short.sol", 2)
    run("solve theta.cbf -o other")
    assert "other is the result of another problem" in run("lift small.dat-s other", 2)
    Path("wrong.sol").write_text("3 1\n2 1 1 1 1\n")
    assert "on the small problem itself" in run("lift small.dat-s wrong.sol --json", 1)["message"]
    Path("small.dat-s").write_text(Path("small.dat-s").read_text().replace("4.0", "4.1"))
    assert "is not the problem that the map" in run("lift small.dat-s wrong.sol", 2)


def test_solvers_tells_what_is_missing(run, monkeypatch):
    monkeypatch.setenv("PATH", "")
    found = run("solvers --json")
    assert found["clarabel"]["available"] and not found["csdp"]["available"]
    assert any(line.split()[:2] == ["csdp", "no"] for line in run("solvers").splitlines())
    assert "coinor-csdp" in run("solve p.dat-s --solver csdp", 2)


def test_progress_goes_to_a_terminal_only(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    handlers = list(logging.getLogger("symdss").handlers)
    assert main(["solve", "p.dat-s", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "reading p.dat-s" in err and "solving" in err and json.loads(out)
    assert main(["solve", "p.dat-s", "--quiet"]) == 0
    assert capsys.readouterr().err == ""
    assert logging.getLogger("symdss").handlers == handlers


def test_help_and_version_import_nothing_heavy():
    helped = process("-X", "importtime", "-m", "symdss", "--help")
    assert "analyze" in helped.stdout and "numpy" not in helped.stderr
    assert process("-m", "symdss", "--version").stdout == f"symdss {sd.__version__}\n"


@pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")
def test_ctrl_c_and_a_closed_pipe_end_cleanly():
    script = (
        "import signal, sys, symdss.backends, symdss.cli;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "symdss.backends.run = lambda *_: signal.raise_signal(signal.SIGINT);"
        "sys.exit(symdss.cli.main())"
    )
    stopped = process("-c", script, "solve", "p.dat-s", "-o", "answer")
    assert (stopped.returncode, stopped.stdout, stopped.stderr) == (
        130,
        "",
        "symdss: interrupted\n",
    )
    assert not Path("answer").exists()
    reader, writer = os.pipe()
    os.close(reader)
    piped = process("-m", "symdss", "solve", "p.dat-s", "-o", "answer", stdout=writer)
    os.close(writer)
    assert (piped.returncode, piped.stderr) == (141, "")
    assert sd.load_result("answer").status == "optimal"


def test_a_proof_is_saved_and_verified_with_no_solver(run, monkeypatch):
    answer = run("solve p.dat-s --proof -o r --json")
    assert answer["proved"] and 3.99999 < answer["lower"] <= 4 <= answer["upper"] < 4.00001
    assert run("solve infeasible.dat-s --proof -o ray --json")["proved"]
    assert not run("solve p.dat-s -o plain --json")["proved"]
    monkeypatch.setattr(backends, "run", None)
    verdict = run("verify r --problem p.dat-s --json")
    assert (verdict["proved"], verdict["lower"]) == (True, answer["lower"])
    assert "<= optimum <=" in run("verify r") and "optimum = inf" in run("verify ray")
    assert "holds no proof" in run("verify plain", 1)
    Path("other.dat-s").write_text(SDPA.replace("0.5", "0.5000000000000001"))
    assert "another problem" in run("verify r --problem other.dat-s", 1)
    assert "not a symdss result" in run("verify p.dat-s", 2)


def test_an_altered_result_is_not_verified(run):
    run("solve p.dat-s --proof -o r")
    result = sd.load_result("r")
    for change in ({"upper": 4 - 1e-12}, {"point": replace(result.point, y=result.point.y - 1e-3)}):
        sd.save_result(replace(result, **change), "altered")
        assert run("verify altered --json", 1)["statement"].startswith("Not proved")


def on_a_face(units):
    """A path whose first row of X is forced to zero, in these units. The optimum is -10."""
    d = np.array(units, dtype=float)
    C = (np.eye(7, k=1) + np.eye(7, k=-1)) * d * d[:, None]
    return sd.Problem(C, [np.diag(e * d * d) for e in np.eye(7)], [0, 1, 1, 1, 1, 1, 1])


@pytest.mark.parametrize("small", ["small.dat-s", "small.mat", "small.cbf"])
def test_faces_and_units_are_shown_and_survive_the_way_out_and_back(run, small):
    units = 10.0 ** np.arange(-3, 4)
    sd.write(on_a_face(units), "face.dat-s")
    found = run("analyze face.dat-s --json")
    for stages in (found["stages"], found["plan"]["stages"]):
        assert [stage["name"] for stage in stages[:3]] == ["problem", "faces", "units"]
    assert max(run(f"reduce face.dat-s -o {small} --json")["blocks"]) <= 6
    run(f"solve {small} -o small.sol")
    answer = run(f"lift {small} small.sol -o r --json")
    assert (answer["status"], answer["value"]) == ("optimal", pytest.approx(-10, rel=1e-5))
    result = sd.load_result("r")
    assert np.diag(result.X[0]) * units**2 == pytest.approx([0, 1, 1, 1, 1, 1, 1], abs=1e-5)
    assert result.point.faces[0].side == "primal"
