"""XLA's GPU compiler, aimed at an A100 that is not there. Nothing can be run on it."""

import jax
import numpy as np
from jax.experimental import topologies

from sdmmsa._runtime.batching import batched

# NVIDIA's figures for the 80 GB model, under the names that XLA's GpuDeviceInfoProto has.
HARDWARE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "shared_memory_per_core": 164 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


def devices(count):
    figures = " ".join(f"{name}: {value}" for name, value in HARDWARE.items())
    target = (
        'platform_name: "CUDA" device_description_str: "A100" dnn_version_info { major: 9 } '
        f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {figures} }}"
    )
    machine = topologies.get_topology_desc(
        platform="cuda", target_config=target, topology=f"1x1x{count}"
    )
    return tuple(machine.devices)


def compile_entry(entry, count=1):
    """The very function that the library would call on `count` GPUs."""
    live = jax.ShapeDtypeStruct(jax.tree.leaves(entry.items)[0].shape[:1], np.bool)
    with jax.enable_x64(entry.x64):
        function = batched(entry.kernel, devices(count), False)
        return function.lower(live, entry.items, entry.shared).compile()
