"""Orderings, clique trees, merging and completion. Knows nothing of SDPs."""
