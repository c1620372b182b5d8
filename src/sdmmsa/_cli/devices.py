"""`sdmmsa devices`: where JAX can compute on this machine, and whether it computes rightly."""

import argparse
import os
import platform
import re
import subprocess
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from sdmmsa._api import self_check
from sdmmsa._cli import options
from sdmmsa._cli.output import json_text
from sdmmsa._errors import InputError
from sdmmsa._runtime.devices import Device, choose_devices
from sdmmsa._runtime.progress import Progress, progress_bar
from sdmmsa._text.layout import Block, TextTable, as_text
from sdmmsa._text.tables import json_ready

MISMATCH = 1
_OLDEST_DRIVERS = {"cuda13": 580, "cuda12": 525}  # by JAX's installation guide


def register(subparsers: argparse._SubParsersAction) -> None:
    summary = "list the devices that JAX can use"
    parser = subparsers.add_parser("devices", help=summary, description=summary)
    parser.add_argument(
        "--check",
        action="store_true",
        help="run every kind of kernel on each device against stored values, and time a batch",
    )
    options.add_json(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    default, driver = choose_devices(None), nvidia_driver()
    found, remarks = list(default), []
    for kind in ("gpu", "cpu"):
        try:
            found += [device for device in choose_devices(kind) if device not in found]
        except InputError:
            remarks += [_no_gpu(driver)] * (kind == "gpu")
    if allowed := os.environ.get("JAX_PLATFORMS"):
        remarks.append(f"JAX_PLATFORMS limits JAX to {allowed!r}.")
    devices: list[dict[str, Any]] = [
        {"name": f"{d.platform}:{d.id}", "platform": d.platform, "kind": d.device_kind}
        | {"default": d in default}
        for d in found
    ]
    content: dict[str, Any] = {"jax": jax.__version__, "devices": devices, "remarks": remarks}
    if arguments.check:
        with progress_bar(None, len(found) * len(self_check.CASES), "kernel") as bar:
            for listed, device in zip(devices, found, strict=True):
                listed |= _check(device, bar)
        content |= {"versions": _versions(driver), "passed": all(d["passed"] for d in devices)}
        blocks = _record(content)
    else:
        rows = [(d["name"], d["kind"], "yes" if d["default"] else "no") for d in devices]
        header = "device", "kind", "used by default"
        blocks = [TextTable(header, rows), [f"JAX {jax.__version__}.", *remarks]]
    print(json_text(json_ready(content)) if arguments.json else as_text(blocks))
    return 0 if content.get("passed", True) else MISMATCH


def nvidia_driver() -> str | None:
    command = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    try:
        printed = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    found = re.match(r"\d+(\.\d+)*", printed)
    return found[0] if found else None


def _no_gpu(driver: str | None) -> str:
    if driver is None:
        return (
            "JAX finds no GPU. If this machine has one, check its driver with nvidia-smi, and "
            "install this package's cuda13 or cuda12 extra."
        )
    opening = f"JAX finds no GPU, though this machine has NVIDIA driver {driver}."
    for extra, oldest in _OLDEST_DRIVERS.items():
        if int(driver.split(".")[0]) >= oldest:
            return (
                f'{opening} Install its support: pip install "jax[{extra}]=={jax.__version__}". '
                "If it is there, check that CUDA_VISIBLE_DEVICES does not hide the GPU."
            )
    return f"{opening} JAX needs a driver from {min(_OLDEST_DRIVERS.values())} up: update it."


def _versions(driver: str | None) -> dict[str, str]:
    found = {name: version(name) for name in ("sdmmsa", "jax", "jaxlib", "numpy", "scipy")}
    found |= {"Python": platform.python_version(), platform.system(): platform.machine()}
    return found | ({"NVIDIA driver": driver} if driver else {})


def _check(device: Device, progress: Progress) -> dict[str, Any]:
    kernels = []
    for name in self_check.CASES:
        kernels.append(self_check.check_kernel(name, device))
        progress.advance(1)
    passed = all(each["passed"] for each in kernels)
    found = {"kernels": kernels, "passed": passed}
    for name, tolerance in (("exact", self_check.EXACT), ("simulated", self_check.SIMULATED)):
        errors = [each["error"] for each in kernels if each["tolerance"] == tolerance]
        found[f"largest_{name}_error"] = np.max(errors, initial=0)
    return found | {"designs_a_second": self_check.designs_a_second(device) if passed else np.nan}


def _record(content: dict[str, Any]) -> list[Block]:
    devices = content["devices"]
    by_kernel = [
        [
            each[0]["kernel"],
            f"{each[0]['tolerance']:.0e}",
            *(f"{one['error']:.1e}{'' if one['passed'] else ' FAILED'}" for one in each),
        ]
        for each in zip(*(device["kernels"] for device in devices), strict=True)
    ]
    failures = [
        f"{each['kernel']} on {device['name']}: {each['failure']}"
        for device in devices
        for each in device["kernels"]
        if each["failure"]
    ]
    cpu = next((d["designs_a_second"] for d in devices if d["platform"] == "cpu"), np.nan)
    by_device = [
        [
            f"{d['name']} ({d['kind']})",
            *(f"{d[f'largest_{name}_error']:.1e}" for name in ("exact", "simulated")),
            *(
                f"{d['designs_a_second'] / by:,.{n}f}".replace("nan", "-")
                for by, n in ((1, 0), (cpu, 1))
            ),
            "passed" if d["passed"] else "FAILED",
        ]
        for d in devices
    ]
    return [
        "Each kernel's largest error against stored values:",
        TextTable(["kernel", "allowed", *(device["name"] for device in devices)], by_kernel),
        [*failures, *content["remarks"]],
        ", ".join(map(" ".join, content["versions"].items())) + ".",
        TextTable(("device", "exact", "simulated", "designs/s", "x CPU", "result"), by_device),
    ]
