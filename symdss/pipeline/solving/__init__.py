"""Running solvers on a reduced problem, and judging what they return."""
