"""The exceptions that symdss raises."""


class SymdssError(Exception):
    """Base of every error that symdss raises on purpose."""


class InputError(SymdssError, ValueError):
    """Bad data, a bad file or a bad option. The message names the cause and the place."""


class LimitError(InputError):
    """A request too large to carry out, refused before the memory is taken."""


class SolverError(SymdssError, RuntimeError):
    """A solver that was asked for is missing, unlicensed or unfit for the problem."""
