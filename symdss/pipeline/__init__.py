"""Solving: the cost model, the plan, attempts and verdicts, refinement and sweeps."""
