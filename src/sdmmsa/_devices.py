"""Which devices to compute on."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import jax

from sdmmsa._errors import InputError

Device = Any  # JAX gives its device class no usable type
Devices = str | Device | Sequence[Device] | None

_NO_GPU = (
    "a GPU was asked for, but JAX finds none. Check the NVIDIA driver with nvidia-smi, and install "
    "this package's cuda13 or cuda12 extra, as in: pip install '.[cuda13]'. "
    "Leave devices unset to use the CPU"
)


def choose_devices(devices: Devices) -> tuple[Device, ...]:
    """None is JAX's default device. "cpu", "gpu" and "all" take in every process's devices."""
    if devices is None:
        default = jax.config.jax_default_device  # type: ignore[attr-defined]
        if default is None or isinstance(default, str):
            default = jax.local_devices(backend=default)[0]
        return (default,)
    if isinstance(devices, str):
        if devices not in ("all", "cpu", "gpu"):
            raise InputError(f"devices must be 'cpu', 'gpu', 'all' or JAX devices; got {devices!r}")
        try:
            return tuple(jax.devices(None if devices == "all" else devices))
        except RuntimeError as error:
            raise InputError(_NO_GPU if devices == "gpu" else f"JAX: {error}") from error
    chosen: tuple[Device, ...] = tuple(devices) if isinstance(devices, Sequence) else (devices,)
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise InputError(f"devices must be 'cpu', 'gpu', 'all' or JAX devices; got {devices!r}")
    if len(set(chosen)) < len(chosen) or len({device.platform for device in chosen}) > 1:
        raise InputError(f"devices must be distinct and of one platform; got {devices!r}")
    if all(device.process_index != jax.process_index() for device in chosen):
        raise InputError("devices must include one that belongs to this process")
    return chosen


def describe_devices(devices: Sequence[Device]) -> str:
    """As in "cpu" or "4 x NVIDIA A100"."""
    kinds = Counter(device.device_kind for device in devices)
    return ", ".join(kind if count == 1 else f"{count} x {kind}" for kind, count in kinds.items())
