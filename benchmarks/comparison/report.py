"""The table and the ratios, from the latest record of each problem and solver."""

import json
from itertools import pairwise
from pathlib import Path
from statistics import geometric_mean

from comparison.cases import OURS, PEERS

Records = dict[str, dict[str, dict]]  # by problem, then by solver

_LEGEND = (
    "Seconds after reading, the check included for symdss. `>` is a run that reached the cap, `»` "
    "one that was stopped as far behind the best peer, and `✗` a missing or wrong answer."
)


def load(path: Path) -> Records:
    records: Records = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        record = json.loads(line)
        records.setdefault(record["problem"], {})[record["solver"]] = record
    return records


def fastest_peer(runs: dict[str, dict]) -> float | None:
    """The least time of a peer that was right. One that reached the cap counts at the cap."""
    peers = [runs[name] for name in PEERS if name in runs]
    return min((r["seconds"] for r in peers if r["right"] or r["status"] == "cap"), default=None)


def cell(record: dict | None, key: str = "seconds") -> str:
    if record is None or key not in record:
        return "✗" * (record is not None and key == "seconds")
    figure = f"{record[key]:.3g}" if record[key] < 1000 else f"{record[key]:.0f}"
    mark = {"cap": ">", "stopped": "»"}.get(record["status"], "" if record["right"] else "✗ ")
    return mark + figure


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def figures(records: Records, key: str) -> str:
    solvers = [name for name in OURS + PEERS if any(name in runs for runs in records.values())]
    rows = [[name, *(cell(runs.get(s), key) for s in solvers)] for name, runs in records.items()]
    return _table(["problem", *solvers], rows)


def _pairs(records: Records, family: str, solver: str = "symdss") -> dict[str, tuple[float, float]]:
    """Our time and the fastest peer's, on the problems of a family that have both."""
    return {
        name: (runs[solver]["seconds"], best)
        for name, runs in records.items()
        if solver in runs and runs[solver]["family"] == family and runs[solver]["right"]
        if (best := fastest_peer(runs)) is not None
    }


def _each(target: str, ratios: dict[str, float], limit: float, at_least: bool) -> list[list[str]]:
    if not ratios:
        return []
    misses = [f"{n} {r:.3g}" for n, r in ratios.items() if (r < limit if at_least else r > limit)]
    worst = (min if at_least else max)(ratios.values())
    return [[target, f"{worst:.3g}", "missed: " + ", ".join(misses) if misses else "met"]]


def _mean(target: str, ratios: list[float], limit: float, at_least: bool) -> list[list[str]]:
    return _each(target, {"mean": geometric_mean(ratios)} if ratios else {}, limit, at_least)


def _most(target: str, holds: dict[str, bool]) -> list[list[str]]:
    misses = [name for name, held in holds.items() if not held]
    verdict = "met" if 10 * len(misses) <= len(holds) else "missed"
    count, names = f"{len(holds) - len(misses)} of {len(holds)}", ", ".join(misses)
    return [
        [f"{target}, on nine in ten", count, verdict + f"; not on {names}" * bool(misses)]
    ] * bool(holds)


def targets(records: Records) -> str:
    symmetric = _pairs(records, "symmetric")
    gains = [peer / own for own, peer in symmetric.values()]
    rows = _mean("symmetric: geometric mean 100x the fastest peer", gains, 100, True)
    slow = {name: peer / own for name, (own, peer) in symmetric.items() if peer > 1}
    rows += _each("symmetric: 10x wherever that peer takes over 1 s", slow, 10, True)
    for family in ("arrow", "banded"):
        pairs = _pairs(records, family)
        speedups = {name: peer / own for name, (own, peer) in pairs.items()}
        rows += _each(f"{family}: 10x the fastest peer", speedups, 10, True)
        growth = {b: pairs[b][0] / pairs[a][0] for a, b in pairwise(pairs)}
        rows += _each(f"{family}: doubling costs at most 2.5x", growth, 2.5, False)
    shares = {n: own / (1.25 * peer + 0.1) for n, (own, peer) in _pairs(records, "other").items()}
    rows += _most(
        "others: within 1.25x the fastest peer + 0.1 s", {n: s <= 1 for n, s in shares.items()}
    )
    counts = {
        name: runs["symdss"]["runs"]
        for name, runs in records.items()
        if "runs" in runs.get("symdss", {})
    }
    rows += _most("the first solver run is the last", {n: k <= 1 for n, k in counts.items()})
    others = [runs for runs in records.values() if next(iter(runs.values()))["family"] == "other"]
    against_csdp = [
        runs["symdss-pip"]["seconds"] / runs["csdp"]["seconds"]
        for runs in others
        if all("seconds" in runs.get(name, {}) for name in ("symdss-pip", "csdp"))
    ]
    rows += _mean(
        "others, pip only: geometric mean within 1.25x of CSDP", against_csdp, 1.25, False
    )
    rows += _each("vain search for structure: under 0.1 of a solve", _searches(others), 0.1, False)
    ours = [runs[name] for runs in records.values() for name in OURS if name in runs]
    wrong = [f"{r['problem']} ({r['solver']})" for r in ours if not r["right"]]
    verdict = "missed: " + ", ".join(wrong) if wrong else "met"
    rows.append(["every answer is right", f"{len(ours) - len(wrong)} of {len(ours)}", verdict])
    return _table(["target", "worst or mean", "verdict"], rows)


def _searches(others: list[dict[str, dict]]) -> dict[str, float]:
    """The share of the search, where it left the largest block whole and the solve took 0.1 s."""
    records = [runs["symdss"] for runs in others if runs.get("symdss", {}).get("unreduced")]
    search = ("plan", "symmetrize", "sparsify")
    return {
        r["problem"]: sum(r["stages"].get(stage, 0.0) for stage in search) / r["seconds"]
        for r in records
        if r["seconds"] > 0.1
    }


def markdown(records: Records, everything: bool) -> str:
    parts = [_LEGEND, figures(records, "seconds"), targets(records)]
    if everything:
        parts += ["Seconds for the whole process.", figures(records, "process_seconds")]
        parts += ["Peak memory in MB.", figures(records, "megabytes")]
    return "\n\n".join(parts)
