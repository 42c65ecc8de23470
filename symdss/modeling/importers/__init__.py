"""CVXPY and PICOS models as problems, and symdss as those libraries' solver."""
