"""What a release offers, as data.

`python tests/compatibility/release.py FOLDER` records the installed version. `stored/` is its
output at commit b0e2c7f, and is never written again: a later release gets a folder of its own.
"""

import argparse
import contextlib
import csv
import dataclasses
import inspect
import io
import json
import os
import pickle
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import sdmmsa
from sdmmsa._cli import _parser, main

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "ruberg1995.csv")
PROCEDURES = ["step-up", "williams", "hsu-berger", "sd1p", "su1p"]
SIZES = [[4 + i, 5 + i % 3, 6] for i in range(40)]
HALF_DONE = "calibrate --designs designs.csv --method simulation --seed 7 --output half-done.csv"


@cache
def results():
    study = sdmmsa.Study.from_observations(
        [0, 0, 0, 1, 1, 1, 2, 2, 2, 2], [1.0, 2.1, 2.9, 2.2, 3.9, 3.1, 5.0, 6.3, 7.1, 5.9]
    )
    med = sdmmsa.find_med(study, delta=0.5)
    return {
        "Study": study,
        "MedResult": med,
        "Diagnostics": med.diagnostics,
        "Check": med.diagnostics.variances,
        "Calibration": sdmmsa.calibrate([[6, 6, 6, 6], [9, 4]]),
        "Power": sdmmsa.power([0, 0, 1, 1], 8, 1),
        "SampleSize": sdmmsa.sample_size([0, 1], 1),
    }


def _public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def _parameters(function):
    """Name, kind and default; None if there is no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    found = {}
    for module in (sdmmsa, sdmmsa.kernels):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if callable(thing) and thing is not sdmmsa.InputError:
                found[path] = _parameters(thing)
            if dataclasses.is_dataclass(thing):
                methods = (m for m in _public(thing) if inspect.isroutine(getattr(thing, m)))
                methods = (m for m in methods if callable(getattr(thing, m)))
                found |= {f"{path}.{m}": _parameters(getattr(thing, m)) for m in methods}
    return found


def flags():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "default": action.default,
            "required": action.required,
            "values": action.nargs,
            "repeats": isinstance(action, argparse._AppendAction),
            "choices": action.choices and list(action.choices),
        }
        for command, parser in {"sdmmsa": _parser(), **commands.choices}.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def run(line):
    """The exit status and standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([EXAMPLE if word == "EXAMPLE" else word for word in line.split()])
    return status, out.getvalue()


def _keys(content, path=""):
    if isinstance(content, list):
        return [key for item in content[:1] for key in _keys(item, f"{path}[]")]
    if not isinstance(content, dict):
        return []
    named = {f"{path}.{name}": value for name, value in content.items()}
    return [key for name, value in named.items() for key in (name, *_keys(value, name))]


def names():
    """Attributes, and the keys of JSON, frames and CSV. It writes in the current folder."""
    found = {"sdmmsa": sdmmsa.__all__, "sdmmsa.kernels": sdmmsa.kernels.__all__}
    for name, result in results().items():
        found[name] = _public(result)
        if hasattr(result, "to_dict"):
            found[f"{name}.to_dict"] = _keys(result.to_dict())
            found[f"{name}.to_frame"] = list(result.to_frame().columns)
    for line in (
        "med EXAMPLE --procedure hsu-berger --output out.csv",
        "calibrate --sizes 6,6",
        "power --means 0,1 --sizes 8 --sd 1",
        "power --means 0,1 --sizes 8 --sd 1 --procedure all",
        "sample-size --means 0,1 --sd 1",
        "devices",
    ):
        found[line] = _keys(json.loads(run(f"{line} --json")[1]))
    with open("out.csv", newline="") as file:
        found["out.csv"] = next(csv.reader(file))
    return found


def answers():
    """What calls with no other options give."""
    study = results()["Study"]
    found = {name: result.to_dict() for name, result in results().items() if name != "Check"}
    found |= {name: sdmmsa.find_med(study, procedure=name).to_dict() for name in PROCEDURES}
    found["simulated constants"] = sdmmsa.calibrate(SIZES[:2], method="simulation").to_dict()
    found["simulated power"] = sdmmsa.power([0, 1, 1, 0.5], 8, 1).to_dict()
    found["points"] = sdmmsa.kernels.sobol_normals(3, seed=5)[:, :2, :3].tolist()
    return found


def write_designs():
    Path("designs.csv").write_text("\n".join(",".join(map(str, sizes)) for sizes in SIZES))


def record():
    for part in (signatures, flags, names, answers):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part().items())
        Path(f"{part.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    Path("results.pickle").write_bytes(pickle.dumps(results()))
    sdmmsa.calibrate(SIZES[:3], procedure="williams").save("format-1-exact.csv")
    write_designs()
    run(HALF_DONE.replace("half-done", "format-1-simulated"))
    # Ctrl-C, just after the first block of designs is saved.
    with mock.patch("os.fsync", side_effect=[None, KeyboardInterrupt]):
        run(HALF_DONE)
    for scratch in ("out.csv", "designs.csv"):
        os.remove(scratch)


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    record()
