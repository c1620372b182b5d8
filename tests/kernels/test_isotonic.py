from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from sdmmsa import isotonic_blocks, isotonic_means
from support.literal import sdmmsa_steps

# 20 doses take the looped form, and the others the unrolled one.
LENGTHS = [1, 2, 6, 20]


def random_rows(k, rows=60, weight_ratio=30.0, seed=0):
    rng = np.random.default_rng([seed, k])
    means = rng.normal(size=(rows, k)) + rng.normal(size=(rows, 1)) * np.arange(k) / 3
    return means, weight_ratio ** rng.uniform(size=(rows, k))


def pava(means, sizes):
    sizes = np.broadcast_to(sizes, means.shape)
    rows = zip(means, sizes, strict=True)
    return np.array([optimize.isotonic_regression(y, weights=n).x for y, n in rows])


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


def test_the_papers_table_1():
    means = jnp.array([23.9, 27.7, 33.4, 40.5, 57.9, 74.4, 73.4, 73.5, 76.2])
    expected = [23.9, 27.7, 33.4, 40.5, 57.9, 73.77, 73.77, 73.77, 76.2]
    np.testing.assert_allclose(isotonic_means(means, 6), expected, atol=0.005)
    assert isotonic_blocks(means, 6).tolist() == [0, 1, 2, 3, 4, 5, 5, 5, 8]


@pytest.mark.parametrize("k", LENGTHS)
@pytest.mark.parametrize("weight_ratio", [30.0, 1e6])
def test_fit_equals_the_literal_steps_and_pava(x64, k, weight_ratio):
    means, sizes = random_rows(k, weight_ratio=weight_ratio)
    fits, blocks = zip(*map(sdmmsa_steps, means, sizes), strict=True)
    np.testing.assert_allclose(isotonic_means(means, sizes), fits, rtol=0, atol=1e-13)
    np.testing.assert_allclose(isotonic_means(means, sizes), pava(means, sizes), rtol=0, atol=1e-13)
    np.testing.assert_array_equal(isotonic_blocks(means, sizes), blocks)


@pytest.mark.parametrize("k", LENGTHS)
@pytest.mark.parametrize("shared", [False, True])
def test_float32_stays_float32_and_is_right_to_its_rounding(k, shared):
    means, sizes = (a.astype(np.float32) for a in random_rows(k, weight_ratio=1e6))
    sizes = sizes[0] if shared else sizes
    fit = isotonic_means(means, sizes)
    assert fit.dtype == jnp.float32
    np.testing.assert_allclose(fit, pava(means, sizes), rtol=1e-6, atol=2e-6)


@pytest.mark.parametrize("k", LENGTHS)
def test_ties_pool_as_in_exact_arithmetic(k):
    rng = np.random.default_rng(k)
    means, sizes = rng.integers(-2, 3, (60, k)), rng.integers(1, 4, (60, k))
    rows = zip(means.tolist(), sizes.tolist(), strict=True)
    fits, blocks = zip(*(sdmmsa_steps(list(map(Fraction, y)), n) for y, n in rows), strict=True)
    np.testing.assert_allclose(isotonic_means(means, sizes), fits, atol=1e-6)
    np.testing.assert_array_equal(isotonic_blocks(means, sizes), blocks)


def test_fit_solves_the_constrained_least_squares_problem(x64):
    means, sizes = random_rows(6)
    levels_from_steps = np.tril(np.ones((6, 6)))
    for y, n, fit in zip(means, sizes, isotonic_means(means, sizes), strict=True):
        root, bounds = np.sqrt(n), ([-np.inf, 0, 0, 0, 0, 0], np.inf)
        steps = optimize.lsq_linear(levels_from_steps * root[:, None], y * root, bounds, "bvls").x
        np.testing.assert_allclose(fit, levels_from_steps @ steps, rtol=0, atol=1e-9)


@pytest.mark.parametrize("k", LENGTHS)
def test_fit_never_falls_when_one_mean_rises(x64, k):
    means, sizes = random_rows(k)
    rng = np.random.default_rng(1)
    raised = means + np.eye(k)[rng.integers(k, size=60)] * rng.exponential(size=(60, 1))
    change = np.asarray(isotonic_means(raised, sizes) - isotonic_means(means, sizes))
    assert change.min() > -1e-14
    assert (change.max(1) > 0).all()


@pytest.mark.parametrize("k", LENGTHS)
def test_fit_follows_a_shift_a_rescaling_and_a_reflection(x64, k):
    means, sizes = random_rows(k)
    fit = np.asarray(isotonic_means(means, sizes))
    np.testing.assert_allclose(isotonic_means(means + 1e8, sizes) - 1e8, fit, rtol=0, atol=3e-8)
    np.testing.assert_allclose(isotonic_means(means * 1e-8, sizes * 1e5) * 1e8, fit, atol=1e-13)
    np.testing.assert_array_equal(isotonic_means(-means, sizes, increasing=False), -fit)
    np.testing.assert_array_equal(
        isotonic_blocks(-means, sizes, increasing=False), isotonic_blocks(means, sizes)
    )


@pytest.mark.parametrize("k", [6, 20])
def test_vmap_over_means_sizes_or_both(k):
    means, sizes = random_rows(k)
    for axes, y, n in [
        ((0, 0), means, sizes),
        ((0, None), means, sizes[0]),
        ((None, 0), means[0], sizes),
    ]:
        expected = pava(np.broadcast_to(y, means.shape), n)
        np.testing.assert_allclose(jax.vmap(isotonic_means, axes)(y, n), expected, atol=3e-6)


@pytest.mark.parametrize("k", [6, 20])
def test_gradients_match_finite_differences_of_pava(x64, k):
    means, sizes = random_rows(k)
    mix, d_means, d_sizes = np.random.default_rng(2).normal(size=(3, 60, k))
    grads = jax.grad(lambda y, n: (mix * isotonic_means(y, n)).sum(), (0, 1))(means, sizes)
    h = 1e-6
    for grad, (dy, dn) in zip(grads, [(d_means, 0), (0, d_sizes)], strict=True):
        change = pava(means + h * dy, sizes + h * dn) - pava(means - h * dy, sizes - h * dn)
        found = (np.asarray(grad) * (dy + dn)).sum(1)
        np.testing.assert_allclose(found, (mix * change).sum(1) / (2 * h), atol=1e-7)


@pytest.mark.parametrize("k", LENGTHS)
def test_a_bad_row_is_nan_and_leaves_the_others_alone(k):
    means, sizes = (a.astype(np.float32) for a in random_rows(k))
    clean = np.asarray(isotonic_means(means, sizes))
    for row, value in enumerate([np.nan, np.inf, -np.inf] * 3):
        means[row, (0, k // 2, -1)[row // 3]] = value
    for row, value in enumerate([0, -1, np.nan, np.inf], 9):
        sizes[row, row % k] = value
    fit = np.asarray(isotonic_means(means, sizes))
    assert np.isnan(fit[:13]).all()
    np.testing.assert_array_equal(fit[13:], clean[13:])
    assert (isotonic_blocks(means, sizes)[:13] == -1).all()
    assert np.isnan(isotonic_means(means, sizes[13])).all(1).tolist() == [True] * 9 + [False] * 51
    assert np.isnan(isotonic_means(means, sizes[9])).all()


def test_a_large_batch_of_long_rows_is_fitted_as_a_small_one_is():
    means, sizes = random_rows(19, rows=2**16)
    means, sizes = means.astype(np.float32), sizes[0].astype(np.float32)
    means[1, 3], means[2, 18], means[3] = np.nan, np.inf, 1e6 + means[3].round()
    found = np.asarray(isotonic_means(means, sizes))
    assert np.isnan(found[1:3]).all()
    np.testing.assert_allclose(found[3:200], pava(means[3:200], [sizes] * 197), 1e-6, 1e-5)


def test_a_thousand_doses_take_a_small_program_and_linear_memory():
    means, sizes = (a.astype(np.float32) for a in random_rows(1000, rows=8))
    compiled = isotonic_means.lower(means, sizes).compile()
    np.testing.assert_allclose(compiled(means, sizes), pava(means, sizes), rtol=1e-5, atol=1e-4)
    assert compiled.memory_analysis().temp_size_in_bytes < 16 * means.nbytes
    assert len(isotonic_means.lower(means, sizes).as_text().splitlines()) < 400


@pytest.mark.parametrize(
    ("means", "sizes", "message"),
    [
        (1.0, None, "at least one dose"),
        (np.zeros((2, 0)), None, "at least one dose"),
        (np.zeros(3), np.ones(4), "leave the control out"),
        (np.zeros(1), np.ones(4), "do not broadcast"),
        (np.zeros(3, np.complex64), None, "must be real"),
    ],
)
def test_shapes_that_do_not_fit_are_refused(means, sizes, message):
    with pytest.raises(ValueError, match=message):
        isotonic_means(means, sizes)
