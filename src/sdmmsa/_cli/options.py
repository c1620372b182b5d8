"""Flags that several subcommands take."""

from __future__ import annotations

import argparse

from sdmmsa._procedures import PROCEDURES


def add_alpha(parser: argparse._ActionsContainer) -> None:
    """`--alpha`."""
    parser.add_argument(
        "--alpha",
        type=float,
        default=0.05,
        metavar="A",
        help="the one-sided familywise level (default: 0.05)",
    )


def add_question(parser: argparse._ActionsContainer) -> None:
    """`--delta`, `--alpha`, `--alternative` and `--procedure`."""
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
    parser.add_argument(
        "--procedure",
        choices=(*PROCEDURES, "all"),
        default="step-up",
        metavar="NAME",
        help=f"{', '.join(PROCEDURES)}, or all to compare them (default: step-up)",
    )


def add_computation(parser: argparse._ActionsContainer) -> None:
    """`--method`, `--seed` and `--devices`."""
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
    """`--json`."""
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
