"""A GPU's results against the CPU's. Run them with `pytest -m gpu`."""

import jax
import numpy as np
import pytest

import sdmmsa
from runtime import toy, work
from sdmmsa._procedures import PROCEDURES

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(jax.default_backend() != "gpu", reason="JAX finds no GPU on this machine"),
]
SIZES = [[6] * 10, [18, 10, 9, 10, 10, 8], [20, 5, 5, 5], [3, 30, 2], [4, 4]]


def on_both(**options):
    on_gpu, on_cpu = (sdmmsa.calibrate(SIZES, devices=d, **options) for d in ("gpu", "cpu"))
    assert jax.devices()[0].device_kind in on_gpu.device
    return on_gpu, on_cpu


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_exact_constants(procedure):
    on_gpu, on_cpu = on_both(procedure=procedure, method="exact", alpha=[[0.05], [1e-4]])
    work.assert_agree(on_gpu.to_dict(), on_cpu.to_dict(), 1e-8)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_simulated_constants_differ_by_far_less_than_their_error(procedure):
    on_gpu, on_cpu = on_both(procedure=procedure, method="simulation")
    real = np.isfinite(on_cpu.critical_values)
    gap = np.abs(on_gpu.critical_values - on_cpu.critical_values)
    assert (gap <= 1e-5 + 0.1 * on_cpu.standard_error)[real].all()


@pytest.mark.parametrize("procedure", ["shirley", "jonckheere", "steel"])
def test_permutations_are_the_same(procedure):
    response = np.round(np.random.default_rng(0).normal(np.arange(40) / 40), 1)
    study = sdmmsa.Study.from_observations(np.arange(40) // 10, response)
    on_gpu, on_cpu = (
        sdmmsa.find_med(study, procedure=procedure, devices=d) for d in ("gpu", "cpu")
    )
    assert on_gpu.pvalue.tolist() == on_cpu.pvalue.tolist()


def test_the_analysis():
    work.assert_agree(work.analysis("gpu"), work.analysis("cpu"), 1e-8)


def test_the_monotone_fit():
    rng = np.random.default_rng(0)
    given = rng.normal(size=(5000, 9)).astype("f4"), rng.integers(1, 30, (5000, 9)).astype("f4")
    fits = [
        sdmmsa.isotonic_means(*jax.device_put(given, jax.devices(kind)[0]))
        for kind in ("gpu", "cpu")
    ]
    np.testing.assert_allclose(*fits, rtol=0, atol=1e-5)


def test_a_batch_of_many_calls():
    toy.run_and_check(100_001, jax.devices())
