"""Functions from a `Problem` to a `Reduction`."""
