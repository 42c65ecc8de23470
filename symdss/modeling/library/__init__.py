"""Generators of test problems, and relaxations of combinatorial ones."""
