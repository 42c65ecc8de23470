"""Groups, given by generators and by how they act on the rows of a matrix.

Pass one as `group=` to `solve`, `symmetrize` or `minimize`, or state an `InvariantProblem` on it.
No function here lists a group's elements. Wherever one takes a group, it also takes a list of
generators or a SymPy `PermutationGroup`.

Examples
--------
The symmetry of the Petersen graph, whose vertices are the pairs of five points:

>>> from symdss import groups
>>> groups.symmetric(5).on_subsets(2)
<Group: 2 generators on 10 points>
"""

from symdss.algebra.generator import Generator, generators
from symdss.algebra.groups import (
    Group,
    cyclic,
    diagonal,
    dihedral,
    direct_product,
    from_action,
    symmetric,
    trivial,
    wreath_product,
)

__all__ = [
    "Generator",
    "Group",
    "cyclic",
    "diagonal",
    "dihedral",
    "direct_product",
    "from_action",
    "generators",
    "symmetric",
    "trivial",
    "wreath_product",
]
