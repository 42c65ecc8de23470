"""Semidefinite relaxations of combinatorial problems."""

from symdss.modeling.library.relaxations import (
    crossing,
    max_cut,
    polarity_graph,
    qap,
    read_qaplib,
    theta,
    theta_prime,
)

__all__ = ["crossing", "max_cut", "polarity_graph", "qap", "read_qaplib", "theta", "theta_prime"]
