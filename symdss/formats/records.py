"""The classes that saved files may hold, under names that never change.

Files of every release must open in every later one. So a class may move or be renamed, but its
stored name and fields keep their meaning. A class that gains a field, with a default, is listed
again further down under a new stored name. The last name of a class is the one that is written.
"""

from __future__ import annotations

import importlib
from typing import Any, NamedTuple

from symdss.errors import InputError


class Record(NamedTuple):
    """A class by its path within symdss, and the attributes that its constructor takes."""

    home: str
    fields: str

    def resolve(self) -> Any:
        module, _, name = self.home.rpartition(".")
        return getattr(importlib.import_module(f"symdss.{module}"), name)


RECORDS = {
    "problem": Record("core.problem.Problem", "c_sparse A b cones offset sense form"),
    "cones": Record("core.cones.Cones", "kind size degree multiplicity nonnegative"),
    "cover": Record("core.point.Cover", "vertices starts parent"),
    "partial": Record("core.point.Partial", "positions values covers"),
    "point": Record("core.point.Point", "x y ray signs"),
    "errors": Record(
        "core.check.Errors",
        "primal_residual primal_cone dual_residual dual_cone gap complementarity",
    ),
    "stage": Record("pipeline.results.stages.Stage", "name cones constraints seconds note"),
    "round": Record("pipeline.bounds.bracket.Round", "iteration lower upper seconds cones"),
    "result": Record(
        "pipeline.results.result.Result",
        "problem status value lower upper message errors point solver blocks constraints "
        "seconds stages history tolerance",
    ),
    "orbitals": Record("modeling.invariant.orbitals.Orbitals", "generators seed"),
    "orbit-program": Record(
        "modeling.invariant.program.Program",
        "matrices inequalities equalities nonnegative c A b counts offset sense form remarks",
    ),
    "orbit-certificate": Record(
        "modeling.invariant.certificate.OrbitCertificate", "lower upper program witnesses"
    ),
    "invariant-matrix": Record("modeling.invariant.answer.InvariantMatrix", "orbitals values"),
    "invariant-result": Record(
        "modeling.invariant.answer.InvariantResult",
        "problem status value lower upper message errors point solver blocks constraints "
        "seconds stages history tolerance proof matrices multipliers",
    ),
    "reduction": Record("core.reduction.Reduction", "original steps"),
    "step": Record("core.reduction.Step", "name problem lift note bound seconds"),
    "affine": Record("core.reduction.Affine", "of_x of_y constant"),
    "affine-lift": Record("reductions.affine.AffineLift", "cones x y signs"),
    "free-lift": Record("reductions.presolve.free.FreeLift", "source removed rows pivots"),
    "wedderburn": Record("algebra.components.Decomposition", "shapes basis residual"),
    "rotation": Record(
        "reductions.symmetrize.embedding.Rotation", "offset size degree algebra starts scales"
    ),
    "embedding": Record("reductions.symmetrize.embedding.Embedding", "cones classes mix rotations"),
    "symmetry-lift": Record(
        "reductions.symmetrize.restriction.SymmetryLift", "source embedding cones rows sign_classes"
    ),
    "layout": Record("reductions.sparsify.layout.Layout", "source blocks cover"),
    "grone-lift": Record("reductions.sparsify.lifts.GroneLift", "layout constraints padded"),
    "agler-lift": Record("reductions.sparsify.lifts.AglerLift", "layout positions y slacks signed"),
    "piece-lift": Record(
        "reductions.approximate.forms.PieceLift",
        "source kept pieces positions entries partial constraints",
    ),
    "search-lift": Record("reductions.approximate.cover.SearchLift", "known blocks"),
    "bases": Record("reductions.approximate.basis.Bases", "blocks matrices"),
    "basis-lift": Record("reductions.approximate.basis.BasisLift", "cones bases"),
    "regroup-lift": Record("formats.conform.RegroupLift", "source target kinds"),
    "result-2": Record(
        "pipeline.results.result.Result",
        "problem status value lower upper message errors point solver blocks constraints "
        "seconds stages history tolerance proof",
    ),
    "problem-2": Record("core.problem.Problem", "c_sparse A b cones offset sense form entries"),
    "point-2": Record("core.point.Point", "x y ray signs faces"),
    "exposing": Record("core.point.Exposing", "side positions values"),
    "units-lift": Record("reductions.presolve.units.UnitsLift", "cones x y value"),
    "face": Record("core.faces.Face", "side cones kept basis rays equations"),
    "face-lift": Record("reductions.presolve.faces.lift.FaceLift", "source faces vectors"),
    "certificate": Record("proof.duality.Certificate", "lower upper witnesses imported"),
    "witness": Record("proof.duality.Witness", "side correction active point"),
    "correction": Record("proof.equations.Correction", "weights rows spanning singular_value"),
}
_NAMES = {record.home.rpartition(".")[2]: name for name, record in RECORDS.items()}


def taken_apart(value: Any) -> tuple[str, dict[str, Any]]:
    """An object's stored name and fields."""
    name = _NAMES.get(type(value).__qualname__)
    if name is None or RECORDS[name].resolve() is not type(value):
        raise InputError(f"an object of type {type(value).__qualname__} cannot be saved")
    return name, {field: getattr(value, field) for field in RECORDS[name].fields.split()}


def put_together(name: str, fields: dict[str, Any]) -> Any:
    if name not in RECORDS:
        raise InputError(f"the file holds a {name!r}, which this release lacks; upgrade symdss")
    record = RECORDS[name]
    if list(fields) != record.fields.split():
        raise ValueError(f"a {name} has the fields {', '.join(fields)}")
    if name.partition("-")[0] == "problem":
        return record.resolve()._conic(*fields.values())
    return record.resolve()(**fields)
