import ast
import subprocess
import sys
from pathlib import Path

import pytest

import symdss as sd

LAYERS = [
    *("errors", "tolerances", "deadline", "machine"),
    *("linalg", "core", "algebra", "chordal", "reductions", "backends"),
    *("proof", "pipeline", "formats", "modeling"),
    *("api", "cones", "groups", "generators", "relaxations", "plots", "cli"),
]
SOURCE = Path(sd.__file__).parent


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_those_before_it(layer):
    allowed = {f"symdss.{name}" for name in [*LAYERS[: LAYERS.index(layer) + 1], "__version__"]}
    for path in [*(SOURCE / layer).rglob("*.py"), *SOURCE.glob(f"{layer}.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("symdss"):
                for alias in node.names:
                    folder = ".".join(f"{node.module}.{alias.name}".split(".")[:2])
                    assert folder in allowed, f"{path.name} imports {folder}"


def test_solving_from_arrays_loads_no_heavy_library():
    code = (
        "import sys, symdss as sd; assert 'numpy' not in sys.modules;"
        "assert sd.solve(sd.Problem([[1, 2], [2, 1]], [[[1, 0], [0, 1]]], [1])).value < -0.99;"
        "print(*{'sympy', 'picos', 'matplotlib', 'networkx', 'cvxpy'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stdout.strip(), run.stderr) == (0, "", "")


def test_every_public_name_resolves_and_is_documented():
    manual = (SOURCE.parent / "docs" / "api.md").read_text("utf-8")
    for name in dir(sd):
        assert getattr(sd, name).__doc__, name
        assert f"sd.{name}" in manual, name
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        sd.nothing  # noqa: B018
