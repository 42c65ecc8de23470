"""What the commands print."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from symdss.core.problem import Problem
from symdss.pipeline.planning.plan import Plan
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.results.stages import Stage, stage_cells
from symdss.pipeline.results.tables import text_table
from symdss.proof.claims import decimal_above, decimal_below


def emit(as_json: bool, summary: dict[str, Any], text: str) -> None:
    print(json.dumps(_strict(summary), allow_nan=False) if as_json else text, flush=True)


def _strict(value: Any) -> Any:
    """Plain Python values, with None for what JSON cannot spell."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def facts(*rows: tuple[str, object]) -> str:
    """Names and values in two columns, without the rows that have no value."""
    first, *rest = [(name, str(value)) for name, value in rows if value]
    return text_table(first, rest)


def table(stages: Sequence[Stage]) -> str:
    return text_table(*stage_cells(stages))


def size(problem: Problem) -> dict[str, Any]:
    cones = problem.cones
    return {"blocks": cones.size[cones.psd].tolist(), "constraints": problem.constraints}


def listed(stages: Sequence[Stage]) -> list[dict[str, Any]]:
    return [stage._asdict() for stage in stages]


def answer(result: Result) -> str:
    bracket = (
        result.proved
        or result.status == "bound"
        or (result.status == "inaccurate" and math.isfinite(result.lower + result.upper))
    )
    others = ", ".join(f"{name} {t:.2f}" for name, t in result.seconds.items() if name != "total")
    verdict = facts(
        ("status", result.status),
        ("value", result.status in ("optimal", "inaccurate") and f"{result.value:.10g}"),
        ("lower", bracket and decimal_below(result.lower, 10)),
        ("upper", bracket and decimal_above(result.upper, 10)),
        ("proved", result.proved and "yes"),
        ("message", result.message),
        ("errors", result.errors and " ".join(f"{e:.1e}" for e in result.errors) + " (DIMACS)"),
        ("solver", result.solver),
        ("seconds", f"{result.seconds['total']:.2f} ({others})"),
    )
    return f"{table(result.stages)}\n\n{verdict}" if result.stages else verdict


def analysis(symmetric: Reduced, found: Reduced, plan: Plan) -> tuple[dict[str, Any], str]:
    """The structure after symmetry and after sparsity too, and what `solve` would do with it."""
    components = [
        {"size": block.size, "multiplicity": block.multiplicity, "field": block.field}
        for block in symmetric.blocks
    ]
    summary = size(found.problem) | {
        "original": size(found.original),
        "symmetry": size(symmetric.problem) | {"components": components},
        "stages": listed(found.stages),
        "solver": plan.solver,
        "reason": plan.reason,
        "plan": size(plan.reduced.problem)
        | {"seconds": plan.seconds, "memory": plan.memory, "stages": listed(plan.reduced.stages)},
    }
    memory = math.isfinite(plan.memory) and f"about {max(plan.memory / 1e9, 0.01):.2g} GB"
    parts = [
        f"Structure found\n{table(found.stages)}",
        *([f"PSD blocks after symmetry\n{_components(symmetric)}"] if symmetric.changed else []),
        f"What solve would do\n{table(plan.reduced.stages)}",
        facts(("solver", plan.solver or "none fits"), ("reason", plan.reason), ("memory", memory)),
    ]
    return summary, "\n\n".join(parts)


def _components(reduced: Reduced, most: int = 20) -> str:
    counts = Counter((b.size, b.multiplicity, b.field) for b in reduced.blocks)
    rows = [(*shape, count) for shape, count in sorted(counts.items(), reverse=True)]
    rest = f"\nand {sum(row[-1] for row in rows[most:])} smaller" * (len(rows) > most)
    header = ["order", "multiplicity", "field", "blocks"]
    return text_table(header, rows[:most]) + rest if rows else "none: a linear program is left"
