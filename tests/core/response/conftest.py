import os
import warnings

import numpy as np
import pytest

from aaa_core.response.problem import Spectrum


@pytest.fixture(autouse=True)
def _no_arithmetic_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(autouse=True)
def _other_rounding(monkeypatch):
    """With AAA_TEST_ROUNDING=SEED the search sees its input changed by 1e-15, as another processor might."""
    if seed := os.environ.get("AAA_TEST_ROUNDING"):
        exact = Spectrum.of

        def changed(*arguments, **keywords):
            spectrum = exact(*arguments, **keywords)
            spectrum.values[:] *= 1 + 1e-15 * np.random.default_rng(int(seed)).normal(
                size=spectrum.values.shape
            )
            return spectrum

        monkeypatch.setattr(Spectrum, "of", changed)
