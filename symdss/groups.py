"""Groups, given by generators and by how they act on the rows of a matrix."""

from symdss.algebra.groups import (
    Generator,
    Group,
    cyclic,
    diagonal,
    dihedral,
    direct_product,
    from_action,
    generators,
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
