"""Flags that several subcommands take."""

import argparse
from collections.abc import Callable
from typing import TypeVar

from sdmmsa._cli.output import warn
from sdmmsa._errors import InputError
from sdmmsa._procedures import PROCEDURES

Result = TypeVar("Result")


def add_alpha(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--alpha",
        type=float,
        default=0.05,
        metavar="A",
        help="the one-sided familywise level (default: 0.05)",
    )


def add_question(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--delta",
        type=float,
        default=0.0,
        metavar="D",
        help="the margin that an effect must exceed, in the response's units (default: 0)",
    )
    add_alpha(parser)
    parser.add_argument(
        "--alternative",
        choices=("greater", "less"),
        default="greater",
        help="whether an effect raises or lowers the response (default: greater)",
    )
    add_procedure(parser, "all")


def add_procedure(parser: argparse._ActionsContainer, *more: str) -> None:
    parser.add_argument(
        "--procedure",
        choices=(*PROCEDURES, *more),
        default="step-up",
        metavar="NAME",
        help=f"{', '.join(PROCEDURES)}{', or all to compare them' * bool(more)} (default: step-up)",
    )


def each_procedure(name: str, compute: Callable[..., Result]) -> list[Result]:
    """The result of each procedure that `name` stands for. One that refuses is left out."""
    results, refusals = [], {}
    for procedure in PROCEDURES if name == "all" else [name]:
        try:
            results.append(compute(procedure=procedure))
        except InputError as error:
            refusals[procedure] = error
    if not results:
        raise next(iter(refusals.values()))
    for procedure, refusal in refusals.items():
        warn(f"{procedure} is left out: {refusal}")
    return results


def add_computation(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--method",
        choices=("auto", "exact", "simulation"),
        default="auto",
        help="how to compute (default: auto, which is exact wherever that method reaches)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="S", help="of a simulation (default: 0)"
    )
    parser.add_argument(
        "--devices",
        choices=("cpu", "gpu", "all"),
        help="where to compute (default: one GPU if there is one)",
    )


def add_json(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
