"""Saved results and maps. The files in data/ hold later releases to them: never rewrite one."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import math
import pkgutil
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss.core.point import Partial
from symdss.formats import maps
from symdss.formats.records import RECORDS
from tests.formats.samples import assert_same, lmi, refuses

DATA = Path(__file__).parent / "data"
RESULT = DATA / "optimal-1.result"
# The Lovász number of the pentagon, and minus twice the edges of a bipartite graph.
OPTIMA = {"pentagon": math.sqrt(5), "hexagon": -12, "path": -10}


@pytest.mark.parametrize("map", sorted(DATA.glob("*.map")), ids=lambda path: path.name)
def test_maps_of_earlier_releases_lift(map):
    small = map.with_suffix("")
    result = maps.lift(*maps.read_back(small, small.with_suffix(".sol"), map))
    assert result.status in ("optimal", "bound")
    assert result.value == pytest.approx(OPTIMA[map.name.split("-")[0]], rel=1e-6)


def test_results_of_earlier_releases_load():
    result = sd.load_result(RESULT)
    assert_same(result.problem, lmi())
    assert (result.status, result.value) == ("optimal", pytest.approx(4, rel=1e-6))
    assert result.y == pytest.approx([2, 0.5], abs=1e-3)
    assert result.X[0] == pytest.approx(np.array([[1, -2], [-2, 4]]), abs=1e-3)
    partial = sd.load_result(DATA / "partial-1.result")
    assert partial.X[0][0] == pytest.approx([1, -1] * 3, abs=1e-4)
    bound = sd.load_result(DATA / "bound-1.result")
    assert bound.history[-1].lower == bound.lower < OPTIMA["pentagon"] < bound.upper


def test_a_proof_of_an_earlier_release_is_verified_and_version_1_is_unproved():
    result = sd.load_result(DATA / "proved-2.result")
    assert result.proved and "1.99999999999 <= optimum <= 2.00000000001" in result.verify()
    assert "-0.500000000001 <= optimum" in sd.load_result(DATA / "orbits-2.result").verify()
    assert not any(sd.load_result(path).proved for path in DATA.glob("*-1.result"))


def index_of(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("index.json").decode()


def test_the_stored_files_hold_every_record():
    indices = "".join(map(index_of, [*DATA.glob("*.map"), *DATA.glob("*.result")]))
    assert set(re.findall(r'"record": "(.*?)"', indices)) == set(RECORDS)


@pytest.mark.parametrize("name", RECORDS)
def test_a_stored_class_keeps_its_fields(name):
    kind = RECORDS[name].resolve()
    fields = list(vars(lmi()) if kind is sd.Problem else inspect.signature(kind).parameters)
    last = [record for record in RECORDS.values() if record.resolve() is kind][-1]
    assert fields == last.fields.split()
    assert last.fields.startswith(RECORDS[name].fields)


@pytest.mark.parametrize("name", RECORDS)
def test_the_parts_of_a_stored_class_can_be_stored(name):
    kind, stored = RECORDS[name].resolve(), {record.resolve() for record in RECORDS.values()}
    words = re.findall(r"\w+", " ".join(map(str, inspect.get_annotations(kind).values())))
    parts = {getattr(inspect.getmodule(kind), word, None) for word in words}
    assert {part for part in parts if dataclasses.is_dataclass(part)} <= stored


def test_every_lift_can_be_stored():
    lifts = {
        kind
        for found in pkgutil.walk_packages(sd.__path__, "symdss.")
        if found.name.split(".")[1] in ("reductions", "pipeline", "formats")
        for kind in vars(importlib.import_module(found.name)).values()
        if dataclasses.is_dataclass(kind)
        and "__call__" in vars(kind)
        and kind.__call__.__annotations__.get("return") == "Point"
    }
    assert len(lifts) > 5
    assert lifts - {record.resolve() for record in RECORDS.values()} == set()


@pytest.mark.parametrize("b", [1, -1], ids=["optimal", "infeasible"])
def test_a_result_comes_back_whole(tmp_path, b):
    result = sd.solve(sd.Problem(np.array([[1, 2j], [-2j, 1]]), [np.eye(2)], [b], "max"))
    sd.save_result(result, tmp_path / "r")
    loaded = sd.load_result(tmp_path / "r")
    assert loaded.summary() == result.summary()
    assert (loaded.value, loaded.table()) == (result.value, result.table())
    for name in "XyZ":
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    with np.load(tmp_path / "r", allow_pickle=False) as arrays:
        np.testing.assert_array_equal(arrays["result.point.y"], result.point.y)


def test_a_partial_solution_is_saved_partial(tmp_path):
    n = 300
    path = sp.eye_array(n, k=1) + sp.eye_array(n, k=-1)
    diagonal = [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)]
    sd.save_result(sd.solve(sd.sparsify(sd.Problem(path, diagonal, np.ones(n)))), tmp_path / "r")
    loaded = sd.load_result(tmp_path / "r")
    assert isinstance(loaded.point.x, Partial) and len(loaded.point.x.values) == 2 * n - 1
    assert loaded.X[0][0, -1] == pytest.approx(-1, abs=1e-3)


def edited(folder, change=lambda index: index, array=None):
    with zipfile.ZipFile(RESULT) as old, zipfile.ZipFile(folder / "edited", "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        members["index.json"] = change(members["index.json"].decode())
        members["result.problem.A.indices.npy"] = array or members["result.problem.A.indices.npy"]
        for name, content in members.items():
            new.writestr(name, content)
    return folder / "edited"


def test_other_files_and_newer_versions_are_refused(tmp_path):
    with refuses("has version 99, and symdss"):
        sd.load_result(edited(tmp_path, lambda s: json.dumps(json.loads(s) | {"version": 99})))
    with refuses("holds a 'pathlib.Path', which this release lacks"):
        sd.load_result(edited(tmp_path, lambda s: s.replace('"stage"', '"pathlib.Path"')))
    with refuses("this is a symdss map file, not a symdss result file"):
        sd.load_result(next(DATA.glob("*.map")))
    with refuses("this is not a symdss result file"):
        sd.load_result(__file__)


@pytest.mark.parametrize("indices", [np.array([0, 3, 2, 4], dtype=object), np.array([0, 3, 2, 99])])
def test_pickles_and_wild_indices_are_refused(tmp_path, indices):
    stream = io.BytesIO()
    np.save(stream, indices)
    with refuses("is damaged"):
        sd.load_result(edited(tmp_path, array=stream.getvalue()))


def test_damage_never_changes_a_result(tmp_path):
    data, good, intact = RESULT.read_bytes(), sd.load_result(RESULT), 0
    places = np.random.default_rng(0).integers(len(data), size=200)
    for k in places:
        (tmp_path / "r").write_bytes(data[:k] + bytes([data[k] ^ 0x10]) + data[k + 1 :])
        with contextlib.suppress(sd.InputError):
            loaded = sd.load_result(tmp_path / "r")
            assert loaded.summary() == good.summary() and np.array_equal(loaded.X[0], good.X[0])
            intact += 1
    assert intact < len(places) / 2
    (tmp_path / "r").write_bytes(data[:-30])
    with refuses("is damaged"):
        sd.load_result(tmp_path / "r")
