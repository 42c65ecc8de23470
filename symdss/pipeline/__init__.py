"""The three verbs, solving, the cost model, refinement and sweeps."""
