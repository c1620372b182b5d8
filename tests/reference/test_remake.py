import numpy as np
import pytest

from reference import remake


@pytest.mark.slow
def test_the_script_makes_every_stored_figure_again():
    for name, stored, made in remake.figures():
        np.testing.assert_allclose(made, stored, rtol=0, atol=1e-6, err_msg=name)
