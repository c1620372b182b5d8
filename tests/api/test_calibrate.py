import json

import jax
import numpy as np
import pytest

from sdmmsa import InputError, calibrate
from sdmmsa._calibration import solve

METHODS = ["exact", "simulation"]


@pytest.mark.parametrize("method", METHODS)
def test_a_design_does_not_depend_on_the_rest_of_its_batch(method):
    sizes = [[6, 6, 6], [7, 5], [18, 10, 9, 10, 10, 8], [10, 1000, 1, 1], [2, 1, 1, 1]] * 8
    alpha = np.linspace(0.01, 0.4, len(sizes))
    batch = calibrate(sizes, alpha=alpha, method=method)
    for row in (0, 1, 3, 22, 39):
        alone, k = calibrate(sizes[row], alpha=alpha[row], method=method), len(sizes[row]) - 1
        np.testing.assert_array_equal(batch.critical_values[row, :k], alone.critical_values)
        np.testing.assert_array_equal(batch.standard_error[row, :k], alone.standard_error)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_that_is_prepared_in_parts_gives_the_same_result(method, monkeypatch):
    sizes = [[6, 6, 6, n] for n in range(2, 9)]
    whole = calibrate(sizes, method=method)
    monkeypatch.setattr(solve, "items_at_a_time", lambda devices: 3)
    assert calibrate(sizes, method=method).to_dict() == whole.to_dict()


def test_alpha_and_df_broadcast_against_the_batch():
    found = calibrate([[6, 6, 6], [9, 4, 4]], alpha=[[0.05], [0.01], [0.1]], df=[20, np.inf])
    assert found.critical_values.shape == found.standard_error.shape == (3, 2, 2)
    alone = calibrate([9, 4, 4], alpha=0.01, df=np.inf)
    np.testing.assert_array_equal(found.critical_values[1, 1], alone.critical_values)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["df"][0] == [20, "inf"]
    assert found.to_frame()["critical_value"].tolist() == found.critical_values.ravel().tolist()
    assert f"{alone.critical_values[1]:.6f}" in repr(found)


@pytest.mark.parametrize("method", METHODS)
def test_new_sizes_alpha_df_and_seed_compile_nothing(method, caplog):
    calibrate([6, 6, 6, 6], method=method)
    with jax.log_compiles():
        calibrate([[7, 8, 6, 7], [9, 5, 5]] * 20, alpha=0.1, df=70, seed=5, method=method)
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records


@pytest.mark.parametrize("method", METHODS)
def test_the_x64_flag_is_neither_needed_nor_changed(method):
    without = calibrate([6, 6, 6, 6], method=method).critical_values
    assert not jax.config.jax_enable_x64
    with jax.enable_x64(True):
        with_flag = calibrate([6, 6, 6, 6], method=method).critical_values
        assert jax.config.jax_enable_x64
    np.testing.assert_array_equal(without, with_flag)


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ([6, 0, 6], {}, "a group is empty"),
        ([6, 2.5], {}, "whole numbers"),
        ([6, np.inf], {}, "whole numbers"),
        ([6, np.nan, 6], {}, "whole numbers"),
        (["6", "6"], {}, "must be numbers"),
        ([], {}, "the control's size"),
        ([6], {}, "has 0 doses"),
        ([2] * 66, {}, "from 1 to 64 doses"),
        ([1, 1, 1], {}, "no residual degrees of freedom"),
        ([6, 6], {"df": 0.5}, "df must be at least 1"),
        ([6, 6], {"df": np.nan}, "df must be at least 1"),
        ([6, 6], {"alpha": 5}, "alpha must lie between"),
        ([6, 6], {"alpha": [0.05, np.nan]}, "alpha must lie between"),
        ([[6, 6]] * 3, {"alpha": [0.05, 0.1]}, "shapes do not fit"),
        ([6, 6], {"procedure": "tukey"}, "procedure must be one of"),
        ([6, 6], {"method": "fast"}, "method must be one of"),
        ([6, 6], {"method": "exact", "draws": 1000}, "draws is for simulation"),
        ([6, 6], {"draws": 0}, "draws must be a whole number"),
        ([6, 6], {"tolerance": 0}, "tolerance must be positive"),
        ([6, 6], {"seed": -1}, "seed must be a whole number"),
        ([6] * 11 + [5], {"procedure": "su1p"}, "at most 10 doses"),
    ],
)
def test_bad_input_is_refused_with_its_cause(sizes, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(sizes, **options)
