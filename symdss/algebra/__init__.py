"""Wedderburn decomposition, groups and orbitals. Knows nothing of SDPs."""
