"""A kernel that compiles at once, and whose answer NumPy knows."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from sdmmsa._runtime.batching import run_batched


def kernel(item, shared):
    """Loops for as long as the item says, as the solvers do."""
    x, steps = item
    return {"sum": lax.fori_loop(jnp.int32(0), steps, lambda _, y: y + shared, x), "steps": steps}


def run_and_check(count, devices, *, function=kernel, item_bytes=1000, **options):
    """The figures are exact in float64, and not in float32."""
    x, steps = np.arange(3.0 * count).reshape(count, 3) + 2**40, np.arange(count, dtype="i4") % 5
    shared, told = np.array([0.5, 1, 2]), []
    found = run_batched(
        function,
        (x, steps),
        shared,
        devices=tuple(devices),
        item_bytes=item_bytes,
        x64=True,
        advance=told.append,
        **options,
    )
    np.testing.assert_array_equal(found["sum"], x + steps[:, None] * shared, strict=True)
    np.testing.assert_array_equal(found["steps"], steps, strict=True)
    assert sum(told) == count
