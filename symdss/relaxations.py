"""Semidefinite relaxations from combinatorics and quantum information, and inputs for them."""

from symdss.modeling.library.bell import bell
from symdss.modeling.library.codes import binary_code
from symdss.modeling.library.crossing import crossing
from symdss.modeling.library.instances import polarity_graph, read_qaplib
from symdss.modeling.library.relaxations import max_cut, qap, theta, theta_prime

__all__ = [
    "bell",
    "binary_code",
    "crossing",
    "max_cut",
    "polarity_graph",
    "qap",
    "read_qaplib",
    "theta",
    "theta_prime",
]
