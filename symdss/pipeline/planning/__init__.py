"""The cost model, and the choice of reductions and solvers that it makes."""
