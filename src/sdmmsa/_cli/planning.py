"""`sdmmsa power` and `sdmmsa sample-size`."""

import argparse
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sdmmsa
from sdmmsa._cli import options
from sdmmsa._cli.output import check_plot, json_text
from sdmmsa._errors import InputError
from sdmmsa._report import figures, planning
from sdmmsa._store.files import write_atomically
from sdmmsa._text.layout import Block, as_text

_SHARED = ("means", "sd", "group_sd", *options.QUESTION, *options.COMPUTATION)


def register(subparsers: argparse._SubParsersAction) -> None:
    study = _add_command(subparsers, "power", "compute the power of a planned study", run_power)
    study.add_argument(
        "--sizes",
        type=_numbers,
        nargs="+",
        action="extend",
        required=True,
        metavar="N",
        help="one size for all groups, or each group's, as in 20,10,10; "
        "several designs are separated by spaces",
    )
    _add_goal(study, "the power that --plot draws against size")

    summary = "find the smallest group sizes that reach a power"
    study = _add_command(subparsers, "sample-size", summary, run_sample_size)
    study.add_argument(
        "--power", type=float, default=0.8, metavar="P", help="the chance to reach (default: 0.8)"
    )
    _add_goal(study, "the power that is meant")
    study.add_argument(
        "--allocation",
        type=_numbers,
        metavar="R0,R1,..",
        help="relative group sizes, as in 2,1,1 for a control twice as large (default: equal)",
    )


def _add_command(
    subparsers: argparse._SubParsersAction, name: str, summary: str, run: Callable[..., None]
) -> argparse._ArgumentGroup:
    """Add a subcommand with the flags that both take, and return the group about the study."""
    parser = subparsers.add_parser(name, help=summary, description=summary)
    parser.set_defaults(run=run)
    # Before Python 3.14, argparse takes the means -1,0,1 for an unknown flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    study = parser.add_argument_group("the study")
    study.add_argument(
        "--means",
        type=_numbers,
        required=True,
        metavar="M0,M1,..",
        help="the true mean of each group, the control first",
    )
    study.add_argument(
        "--sd", type=float, required=True, help="the standard deviation within a group"
    )
    study.add_argument(
        "--group-sd",
        type=_numbers,
        metavar="F0,F1,..",
        help="a factor on --sd for each group, the control first (default: all 1)",
    )
    test = parser.add_argument_group("the test")
    options.add_question(test)
    options.add_computation(test)
    output = parser.add_argument_group("output")
    options.add_json(output)
    output.add_argument("--plot", metavar="FILE", help="save a picture: .png, .svg or .pdf")
    return study


def _add_goal(group: argparse._ArgumentGroup, meaning: str) -> None:
    group.add_argument(
        "--goal",
        choices=tuple(planning.GOALS),
        default="med",
        help=f"{meaning}: naming the true MED, or finding any effective dose (default: med)",
    )


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace("\N{MINUS SIGN}", "-").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers between commas, as in 0,0.5,1; got {text!r}"
        ) from None


def run_power(arguments: argparse.Namespace) -> None:
    groups = len(arguments.means)
    for design in arguments.sizes:
        if len(design) not in (1, groups):
            raise InputError(
                f"--means has {groups} groups and --sizes has {len(design)}. Give a size for each "
                "group or one for all, and separate several designs by spaces."
            )
    designs = [design * (groups // len(design)) for design in arguments.sizes]
    results = _compute(sdmmsa.power, arguments, sizes=designs if len(designs) > 1 else designs[0])
    _show(results, planning.power_report, arguments, goal=arguments.goal)


def run_sample_size(arguments: argparse.Namespace) -> None:
    question = {name: getattr(arguments, name) for name in ("power", "goal", "allocation")}
    results = _compute(sdmmsa.sample_size, arguments, **question)
    _show(results, planning.sample_size_report, arguments)


def _compute(function: Callable[..., Any], arguments: argparse.Namespace, **own: Any) -> list[Any]:
    check_plot(arguments.plot)
    given = {name: getattr(arguments, name) for name in _SHARED} | own
    return options.each_procedure(arguments.procedure, partial(function, **given))


def _show(
    results: Sequence[Any],
    report: Callable[[Sequence[Any]], list[Block]],
    arguments: argparse.Namespace,
    **drawing: Any,
) -> None:
    if arguments.plot is not None:
        figure, (ax,) = figures.new_panels(1)
        results[0].plot(ax, beside=results[1:], **drawing)
        write_atomically(arguments.plot, figures.rendered(figure, arguments.plot))
    if arguments.json:
        content = [result.to_dict() for result in results]
        print(json_text(content if arguments.procedure == "all" else content[0]))
    else:
        print(as_text(report(results)))
