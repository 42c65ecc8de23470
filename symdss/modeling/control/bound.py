"""What `hinf_norm` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory
from symdss.modeling.control.dyadic import Dyadic
from symdss.pipeline.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class NormBound:
    """A bracket `lower` <= H-infinity norm <= `upper`.

    Attributes
    ----------
    status : str
        "optimal" if the two bounds meet, "bound" if not, and "failed" if the solve did.
    lower : float
        A gain that the system attains.
    upper : float
        The gamma at which `P_exact` satisfies the bounded real lemma; infinite without a P.
    message : str
        The reason for the status.
    sdp_lower : float
        A lower bound on the best `upper` that any P of the same block structure can prove. For a
        block-diagonal P it is no lower bound on the norm.
    result : Result or None
        The solve of the balanced problem, if one was needed.
    proved : bool
        Whether `proof=True` was given, and each finite bound holds in exact arithmetic.

    Examples
    --------
    >>> import symdss as sd
    >>> bound = sd.hinf_norm(-2, 1, 3)
    >>> bound.status, round(bound.value, 5), bound.P.shape
    ('optimal', 1.5, (1, 1))
    """

    status: str
    lower: float
    upper: float
    message: str
    sdp_lower: float
    result: Result | None = None
    proved: bool = False
    _storage: Callable[[], Dyadic] | None = None

    @property
    def value(self) -> float:
        """The same as `upper`."""
        return self.upper

    @property
    def sdp_gap(self) -> float:
        """The share of `upper` that a better P of the same structure might still save."""
        return 0.0 if self.sdp_lower == self.upper else 1 - self.sdp_lower / self.upper

    @cached_property
    def P_exact(self) -> Array | None:
        """The storage function in the user's coordinates, as an array of `Fraction`s."""
        if self._storage is None:
            return None
        storage = self._storage()
        require_memory(300.0 * storage.shape[0] ** 2, "an exact P", "read P_sparse instead")
        return storage.fractions()

    @cached_property
    def P_sparse(self) -> Sparse | None:
        """`P_exact`, rounded to a sparse array."""
        return None if self._storage is None else self._storage().rounded()

    @cached_property
    def P(self) -> Array | None:
        """`P_exact`, rounded to a dense array."""
        if self.P_sparse is None:
            return None
        require_memory(8.0 * self.P_sparse.shape[0] ** 2, "a dense P", "read P_sparse instead")
        return self.P_sparse.toarray()

    def __repr__(self) -> str:
        if self.status == "optimal":
            return f"<NormBound: optimal, norm {self.upper:.8g}>"
        return f"<NormBound: {self.status}, {self.lower:.8g} <= norm <= {self.upper:.8g}>"
