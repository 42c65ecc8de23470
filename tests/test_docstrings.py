"""Every public function, class and method has a complete NumPy-style docstring."""

import inspect
import re

import pytest

from tests.public import PUBLIC

SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def sections(thing):
    summary, *rest = SECTION.split(inspect.cleandoc(thing.__doc__ or "") + "\n")
    return summary.strip(), dict(zip(rest[::2], rest[1::2], strict=True))


def listed(section):
    """The names of a section's entries, as in "x, y : array_like"."""
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", section, re.MULTILINE)
    return {name.strip().lstrip("*\\") for head in heads for name in head.split(",")}


def faults(thing):
    summary, found = sections(thing)
    if not summary:
        yield "no summary"
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    signature = inspect.signature(thing)
    parameters = set(signature.parameters) - {"self", "cls"}
    documented = listed(found.get("Parameters", "") + found.get("Other Parameters", ""))
    # A class that users receive, and do not build, lists its fields as attributes.
    attributes = listed(found.get("Attributes", "")) if inspect.isclass(thing) else set()
    if missing := parameters - documented - attributes:
        yield f"Parameters lacks {', '.join(sorted(missing))}"
    if extra := documented - parameters:
        yield f"Parameters lists {', '.join(sorted(extra))}, which the signature lacks"
    returns = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    if returns and not {"Returns", "Yields"} & found.keys():
        yield "no Returns"
    if ">>>" not in found.get("Examples", ""):
        yield "no Examples"


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    assert not list(faults(PUBLIC[name]))


def test_an_incomplete_docstring_is_noticed():
    def function(x, y, *rest) -> int:
        """Add.

        Parameters
        ----------
        x, z : int
            The terms.
        """

    assert list(faults(function)) == [
        "Parameters lacks rest, y",
        "Parameters lists z, which the signature lacks",
        "no Returns",
        "no Examples",
    ]
