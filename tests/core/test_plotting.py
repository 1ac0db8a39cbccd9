import io
import subprocess
import sys

import numpy as np
import pytest

from aaa_core import Barycentric, aaa
from aaa_core.plotting import number, view_of

pyplot = pytest.importorskip("matplotlib.pyplot")
pyplot.switch_backend("agg")
pytestmark = pytest.mark.filterwarnings("error")

X = np.linspace(-1, 1, 50)
S = 1j * np.logspace(-1, 2, 80)
CIRCLE = np.exp(2j * np.pi * np.arange(60) / 60)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_panels_hold_the_data_the_fit_the_residual_and_the_poles():
    f = 1 / (S * S + 0.2 * S + 4) + np.exp(-S / 100)
    r = aaa(S, f, rtol=1e-4)
    magnitude, phase, residual, poles = r.plot(S, f).axes
    data, curve = magnitude.lines
    assert np.array_equal(data.get_xydata(), np.c_[S.imag, abs(f)])
    assert np.allclose(curve.get_ydata(), abs(r(1j * curve.get_xdata())))
    assert np.allclose(phase.lines[0].get_ydata(), np.angle(f, deg=True))
    assert residual.lines[0].get_ydata().max() == pytest.approx(r.max_error)
    drawn = np.concatenate([line.get_xydata() for line in poles.lines if line.get_marker() == "x"])
    assert np.array_equal(np.sort(drawn @ [1, 1j]), np.sort(r.poles()))
    assert magnitude.get_xscale() == "log"


@pytest.mark.parametrize(
    ("z", "f"),
    [
        (X, np.zeros(50)),
        (X, np.where(X > 0.9, np.nan, 1e200 / (X - 0.123))),
        (CIRCLE, np.tan(CIRCLE)),
        (np.r_[0, S][::-1] * 1e9, 1e-12 / (np.r_[0, S][::-1, None, None] + np.arange(1, 7).reshape(2, 3))),
        ([2.0], [1j]),
    ],
    ids=["zero", "pole between samples", "circle", "matrix with DC", "one sample"],
)
def test_awkward_fits_are_drawn(z, f):
    r = aaa(z, f)
    figure = r.plot(z, f)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    shown, (left, right) = figure.axes[0].lines[0].get_xdata(), figure.axes[0].get_xlim()
    assert len(shown) == len(z) - r.n_skipped
    assert left <= shown.min() <= shown.max() <= right
    assert np.isfinite(view_of(r, None, None).curve).any()


def test_thinning_keeps_the_worst_sample_and_component():
    x, sizes = np.linspace(0, 1, 50_000), np.arange(1.0, 10)
    r = Barycentric([0, 1], np.outer([1, 0.5], sizes), [1, -2])
    f = r(x)
    f[31_234, 0] += 0.01
    view = view_of(r, x, f)
    assert len(view.x) < 1600
    assert view.x[view.residual.argmax()] == x[31_234]
    assert view.components == [(0,), (6,), (7,), (8,)]


def test_a_spike_between_samples_is_on_the_curve():
    s = 1j * np.linspace(1, 10, 12)
    assert np.abs(view_of(aaa(s, 1 / (s + 1e-6 - 5.05j)), s, None).curve).max() == pytest.approx(
        1e6, rel=0.01
    )


def test_wrong_samples_are_named():
    r = aaa(X, np.exp(X))
    for z, f, message in [(X, X[1:], "shape"), (None, X, "needs the points"), (X, X * np.nan, "no finite")]:
        with pytest.raises(ValueError, match=message):
            r.plot(z, f)
    assert not pyplot.get_fignums()


def test_labels():
    values = 0, 0.25, -300, 1e-6, -1e-6, 2.5e9, 0.00999, 9990, np.inf
    assert [number(v) for v in values] == [
        "0",
        "0.25",
        "−300",
        "10⁻⁶",
        "−10⁻⁶",
        "2.5·10⁹",
        "0.01",
        "10⁴",
        "∞",
    ]


def test_matplotlib_is_optional():
    code = "import sys; sys.modules['matplotlib'] = None\n"
    code += "from aaa_core import Barycentric; Barycentric([0], [1], [1]).plot()"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert (
        error.splitlines()[-1] == "ImportError: matplotlib is not installed: pip install 'aaa-batch[report]'"
    )
