"""Each line of the table in docs/scipy.md gives the same on both sides."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

PAGE = (Path(__file__).parents[2] / "docs/scipy.md").read_text()
BODY = [line for line in PAGE.splitlines() if line.startswith("|")][2:]
LINES = [re.fullmatch(r"\| (.+?) \| `(.+)` \| `(.+)` \|", line).groups() for line in BODY]


@pytest.fixture(scope="module")
def names():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    return names


@pytest.mark.parametrize(("scipy", "ours"), [line[1:] for line in LINES], ids=[line[0] for line in LINES])
def test_line(names, scipy, ours):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy's way to say that it hit max_terms
        expected = eval(scipy, names)
    found = eval(ours, names)
    if callable(found):
        between = np.linspace(-0.99, 0.99, 77)
        np.testing.assert_allclose(found(between), expected(between), rtol=0, atol=1e-10)
        assert 0 <= len(found.weights) - len(expected.weights) <= ("=" not in ours or "clean" in ours)
    else:
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-6)
