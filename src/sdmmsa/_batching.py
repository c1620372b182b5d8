"""Running a kernel over many items, on any devices, in bounded memory.

A CPU takes one item at a time on each core, which keeps its work in cache. An accelerator takes
as many at once as its memory holds. An item's result does not depend on the others.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sdmmsa._devices import Device

Kernel = Callable[[Any, Any], Any]  # (item, shared) -> result; each is a tree of arrays

_AXIS = "items"
_CPU_SLOTS = 16  # items in a call: enough to hide the dispatch
_CPU_MEMORY = 2**30  # for all threads together
_DEVICE_MEMORY = 2**32  # assumed where a device does not tell
_MOST_SLOTS = 2**14


def is_serial(device: Device) -> bool:
    return bool(device.platform == "cpu")


@cache
def batched(kernel: Kernel, devices: tuple[Device, ...], serial: bool) -> Any:
    """The jitted function (live, items, shared) -> results that every process can read."""

    def on_device(live: jax.Array, items: Any, shared: Any) -> Any:
        if not serial:
            return jax.vmap(kernel, (0, None))(items, shared)
        # Traced once for both its shapes and its code.
        traced = jax.jit(kernel)
        shapes = traced.eval_shape(jax.tree.map(lambda a: a[0], items), shared)

        def one(i: jax.Array, results: Any) -> Any:
            result = traced(jax.tree.map(lambda a: a[i], items), shared)
            return jax.tree.map(lambda all_, new: all_.at[i].set(new), results, result)

        blank = jax.tree.map(lambda a: jnp.zeros((len(live), *a.shape), a.dtype), shapes)
        return lax.fori_loop(jnp.int32(0), live.sum(dtype=jnp.int32), one, blank)

    mesh, split, whole = _mesh(devices), PartitionSpec(_AXIS), PartitionSpec()
    spread = jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False
    )
    options = {"xla_cpu_prefer_vector_width": 512} if devices[0].platform == "cpu" else None
    return jax.jit(
        spread,
        in_shardings=tuple(NamedSharding(mesh, spec) for spec in (split, split, whole)),
        out_shardings=NamedSharding(mesh, whole if spans_processes(devices) else split),
        compiler_options=options,
    )


def _mesh(devices: Sequence[Device]) -> Mesh:
    return Mesh(np.array(devices), (_AXIS,))


def spans_processes(devices: Sequence[Device]) -> bool:
    return len({device.process_index for device in devices}) > 1


def _place(tree: Any, devices: Sequence[Device], spec: PartitionSpec) -> Any:
    """Every process holds the whole input, and gives its own devices their parts."""
    sharding = NamedSharding(_mesh(devices), spec)
    return jax.tree.map(
        lambda a: jax.make_array_from_callback(np.shape(a), sharding, np.asarray(a).__getitem__),
        tree,
    )


def plan_slots(devices: Sequence[Device], count: int, item_bytes: int) -> int:
    """How many items each device takes in one call. Few values occur, as each is compiled."""
    if is_serial(devices[0]):
        return _CPU_SLOTS
    # Processes must agree on the shapes, and cannot ask each other's devices.
    stats = [{}] if spans_processes(devices) else [each.memory_stats() or {} for each in devices]
    memory = min(each.get("bytes_limit", 2 * _DEVICE_MEMORY) for each in stats) // 2
    fitting = 1 << max(memory // item_bytes, 1).bit_length() - 1
    wanted = 1
    while wanted * len(devices) < count:
        wanted *= 8
    return min(fitting, wanted, _MOST_SLOTS)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_batched(
    kernel: Kernel,
    items: Any,
    shared: Any = (),
    *,
    devices: tuple[Device, ...],
    item_bytes: int,
    x64: bool,
    most_slots: int = _MOST_SLOTS,
    advance: Callable[[int], object] = lambda count: None,
) -> Any:
    """Apply `kernel` along the first axis of `items`, and return NumPy results.

    Args:
        kernel: Hashable, and equal from call to call, since it keys the compiled code.
        item_bytes: The working memory of one item.
        most_slots: A limit on the items in a call, for items that are large themselves.
        advance: Told how many items have just finished.
    """
    count, serial = len(jax.tree.leaves(items)[0]), is_serial(devices[0])
    function, remote = batched(kernel, devices, serial), spans_processes(devices)
    slots = min(plan_slots(devices, count, item_bytes), most_slots)
    threads = 1
    if serial and len(devices) == 1:
        threads = max(1, min(_cores(), count, _CPU_MEMORY // item_bytes))
    with jax.enable_x64(x64):
        shared = _place(shared, devices, PartitionSpec())

    def call(start: int, stop: int, slots: int) -> Any:
        # Dealt out in turn, so that devices get equal shares. Spare slots repeat the first item.
        index = start + np.arange(slots * len(devices)).reshape(slots, -1).T.ravel()
        live = index < stop
        given = live, jax.tree.map(lambda a: a[np.where(live, index, start)], items)
        # New threads do not inherit the 64-bit setting.
        with jax.enable_x64(x64):
            if remote:
                given = _place(given, devices, PartitionSpec(_AXIS))
            found = function(*given, shared)
            order = np.argsort(index)[: stop - start]
            return jax.tree.map(lambda a: np.asarray(a)[order], found)

    lock, results, taken = threading.Lock(), None, 0

    def finish(start: int, stop: int) -> None:
        nonlocal results, slots
        while start < stop:
            end = min(stop, start + slots * len(devices))
            try:
                found = call(start, end, slots)
            except jax.errors.JaxRuntimeError as error:
                # A process that retried alone would fall out of step with the others.
                if "RESOURCE_EXHAUSTED" not in str(error) or slots == 1 or remote:
                    raise
                slots = max(slots // 2, 1)
                continue
            with lock:
                if results is None:
                    results = jax.tree.map(
                        lambda a: np.empty((count, *a.shape[1:]), a.dtype), found
                    )
                for whole, part in zip(*map(jax.tree.leaves, (results, found)), strict=True):
                    whole[start:end] = part
                advance(end - start)
            start = end

    def work() -> None:
        nonlocal taken
        try:
            while True:
                with lock:
                    start = taken
                    taken += min(slots * len(devices), -(-(count - start) // threads))
                    stop = taken
                if start == stop:
                    return
                finish(start, stop)
        finally:
            # After an error or Ctrl-C, the other threads start nothing new.
            with lock:
                taken = count

    with ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
    return results
