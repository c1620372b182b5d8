"""Writes `reference.md` from the docstrings. It needs the `test` extra."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import docstring_parser

import sdmmsa

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """# Reference

Generated from the docstrings by `python docs/make_reference.py`. In a shape, k counts the doses
without the control, and `...` stands for any leading axes. [The API](api.md) has examples.
"""


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    shown = [p for p in plain if p.name != "self"]
    return f"`{name}{signature.replace(parameters=shown, return_annotation=signature.empty)}`"


def _body(thing: Any) -> Iterator[str]:
    parsed = docstring_parser.parse(inspect.getdoc(thing) or "", docstring_parser.Style.GOOGLE)
    yield from filter(None, [parsed.short_description, parsed.long_description])
    rows = [f"| `{each.arg_name}` | {_line(each.description)} |" for each in parsed.params]
    if rows:
        title = "Attribute" if inspect.isclass(thing) else "Argument"
        yield "\n".join([f"| {title} | Meaning |", "|---|---|", *rows])
    yield from (f"Returns: {_line(each.description)}" for each in parsed.many_returns)
    yield from (f"Raises `{each.type_name}`: {_line(each.description)}" for each in parsed.raises)
    yield from (f"```pycon\n{each.description}\n```" for each in parsed.examples)


def _line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _entries(module: Any, prefix: str) -> Iterator[str]:
    for name in module.__all__:
        thing = getattr(module, name)
        if prefix and name in sdmmsa.__all__:
            continue
        yield f"## {prefix}{name}"
        if callable(thing) and not inspect.isclass(thing):
            yield _call(name, thing)
        yield from _body(thing)
        if inspect.ismodule(thing):
            yield from _entries(thing, f"{name}.")
        elif inspect.isclass(thing) and not issubclass(thing, tuple | Exception):
            for member, value in inspect.getmembers(thing):
                described = callable(value) or hasattr(value, "__get__")
                if described and not member.startswith("_"):
                    yield f"### {name}.{member}"
                    yield from [_call(member, value)] if callable(value) else []
                    yield from _body(value)


def page() -> str:
    return "\n\n".join([INTRODUCTION.strip(), *_entries(sdmmsa, "")]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
