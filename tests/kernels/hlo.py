"""Reading XLA's optimised program."""

import re

_LAUNCH = re.compile(r" (?:fusion|copy|sort|custom-call)\(")


def computations(program):
    """The text of each computation, by its name."""
    return dict(re.findall(r"^(?:ENTRY )?%?([\w.-]+) [^\n]*\{\n(.*?)^\}", program, re.M | re.S))


def launches(text):
    """GPU kernels and copies. Those of a loop count once."""
    return len(_LAUNCH.findall(text))


def inner_loops(program):
    """The bodies of the loops that hold no other loop."""
    named = computations(program)
    bodies = [named[name] for name in re.findall(r" while\(.*body=%?([\w.-]+)", program)]
    return [body for body in bodies if " while(" not in body]
