"""H-infinity norms of linear systems and networks, by the bounded real lemma."""

from symdss.modeling.control.bound import NormBound
from symdss.modeling.control.networks import sea_star
from symdss.modeling.control.norm import hinf_norm, hinf_problem

__all__ = ["NormBound", "hinf_norm", "hinf_problem", "sea_star"]
