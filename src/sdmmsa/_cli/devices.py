"""`sdmmsa devices`: where JAX can compute on this machine."""

import argparse
import os
from typing import Any

import jax

from sdmmsa._cli import options
from sdmmsa._cli.output import json_text
from sdmmsa._errors import InputError
from sdmmsa._runtime.devices import choose_devices
from sdmmsa._text.layout import Block, TextTable, as_text

_NO_GPU = (
    "JAX finds no GPU. If this machine has one, check its driver with nvidia-smi, and install this "
    "package's cuda13 or cuda12 extra."
)


def register(subparsers: argparse._SubParsersAction) -> None:
    summary = "list the devices that JAX can use"
    parser = subparsers.add_parser("devices", help=summary, description=summary)
    options.add_json(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """List the devices, and say what to install where there is no GPU."""
    default = choose_devices(None)
    found, remarks = list(default), []
    for kind in ("gpu", "cpu"):
        try:
            found += [device for device in choose_devices(kind) if device not in found]
        except InputError:
            remarks += [_NO_GPU] * (kind == "gpu")
    if allowed := os.environ.get("JAX_PLATFORMS"):
        remarks.append(f"JAX_PLATFORMS limits JAX to {allowed!r}.")
    devices: list[dict[str, Any]] = [
        {"name": f"{d.platform}:{d.id}", "platform": d.platform, "kind": d.device_kind}
        | {"default": d in default}
        for d in found
    ]
    if arguments.json:
        print(json_text({"jax": jax.__version__, "devices": devices}))
        return
    rows = [(d["name"], d["kind"], "yes" if d["default"] else "no") for d in devices]
    blocks: list[Block] = [TextTable(("device", "kind", "used by default"), rows)]
    print(as_text([*blocks, [f"JAX {jax.__version__}.", *remarks]]))
