"""The public functions, classes, methods and properties, by their names."""

import functools
import inspect

import symdss as sd
from symdss.modeling import control, polynomial


def _exported():
    for name in dir(sd):
        if inspect.ismodule(thing := getattr(sd, name)):
            yield from ((f"{name}.{member}", getattr(thing, member)) for member in thing.__all__)
        else:
            yield name, thing
    yield "modeling.polynomial.sos_relaxation", polynomial.sos_relaxation
    yield "modeling.polynomial.outer_value", polynomial.outer_value
    yield "modeling.control.hinf_problem", control.hinf_problem


def _members(cls):
    """What a class defines, but for its part of another library's interface."""
    foreign = [base for base in cls.__mro__ if not base.__module__.startswith("symdss")]
    for name, member in vars(cls).items():
        if name.startswith("_") or any(hasattr(base, name) for base in foreign):
            continue
        if isinstance(member, functools.cached_property):
            yield name, property(member.func)
        elif isinstance(member, property):
            yield name, member
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            yield name, getattr(cls, name)


def _public():
    for name, thing in _exported():
        yield name, thing
        if inspect.isclass(thing):
            yield from ((f"{name}.{key}", member) for key, member in _members(thing))


# Sphinx leaves out what is marked ":meta private:", such as the methods that only `solve` calls.
PUBLIC = {name: thing for name, thing in _public() if ":meta private:" not in (thing.__doc__ or "")}
