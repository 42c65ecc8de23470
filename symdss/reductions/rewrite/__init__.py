"""Equivalent forms of a problem, for solvers and files that take only some cones."""
