import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import AAA

import aaa_core
from aaa_core import aaa
from aaa_core.data.measure import measure
from aaa_core.data.samples import prepare
from aaa_core.loop.cleanup import clean_up, doublets
from aaa_core.loop.compiled.system import CompiledSystem
from aaa_core.loop.loewner import solve_on_support
from aaa_core.numerics.errors import Errors
from aaa_core.numerics.updated_qr import UpdatedQR
from benchmarks.workloads import modal, paper_problems
from tests.core.checks import assert_true_record, distance


def test_engines_agree_with_each_other_and_with_scipy():
    data = modal(12, points=400, modes=5, seed=3)
    between = 1j * np.geomspace(1, 1000, 777)
    for h, poles in zip(data.values, data.poles, strict=True):
        ours, compiled = (aaa(data.s, h, rtol=1e-10, engine=engine) for engine in ("numpy", "numba"))
        theirs = AAA(data.s, h, rtol=1e-10)
        assert_true_record(compiled, data.s, h, 1e-10)
        np.testing.assert_array_equal(compiled.support_points, ours.support_points)
        np.testing.assert_allclose(compiled.errors, ours.errors, rtol=1e-3, atol=1e-12)
        assert len(ours.weights) == len(theirs.weights)
        assert np.abs(ours(between) - theirs(between)).max() < 1e-9 * np.abs(h).max()
        assert (distance(compiled.poles(), poles) < 1e-8 * np.abs(poles)).all()


@pytest.mark.parametrize("rows_only", [False, True])
def test_weights_are_those_of_a_dense_weighted_svd(engine, rows_only):
    rng = np.random.default_rng(0)
    x, u = np.linspace(-1, 2, 150), 10 ** rng.uniform(-1, 3, 150)
    f = np.log(2.2 - x)
    r = aaa(x, f, sample_weights=u, weight_rows_only=rows_only, rtol=1e-6, engine=engine)
    assert_true_record(r, x, f, 1e-6, 1 if rows_only else u)
    rest = ~np.isin(x, r.support_points)
    loewner = u[rest, None] * (f[rest, None] - r.support_values) / (x[rest, None] - r.support_points)
    assert abs(np.linalg.svd(loewner)[2][-1] @ r.weights) == pytest.approx(1, abs=1e-10)
    assert r.support_points[0] == x[(np.abs(f - f.mean()) * (1 if rows_only else u)).argmax()]


def test_updated_factor_matches_a_fresh_one_when_rows_dominate():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((60, 30)) + 1j * rng.standard_normal((60, 30))
    a[::3] *= 10 ** rng.uniform(0, 9, (20, 1))
    qr = UpdatedQR(60, a.dtype)
    for m in range(1, 31):
        a[m] = 0
        qr.remove(slice(m, m + 1))
        for column in range(len(qr), m):
            qr.append(a[:, column].copy())
        scale = np.linalg.norm(a[:, :m], axis=0)
        np.testing.assert_allclose(
            (qr.h / scale).conj().T @ (qr.h / scale),
            (a[:, :m] / scale).conj().T @ (a[:, :m] / scale),
            atol=1e-11,
        )


def test_clean_up_removes_many_doublets_and_is_refused_when_it_harms():
    z, f, _ = paper_problems()["doublets"]
    samples = prepare(z, f)
    dirty = solve_on_support(samples, z[::11]).model()
    before = measure(dirty, samples)

    def refit(points):
        return solve_on_support(samples, points).model()

    assert len(doublets(dirty)) > 20
    model, after = clean_up(dirty, before, 0, refit, lambda trial: measure(trial, samples))
    assert len(doublets(model)) <= 1 and after == measure(model, samples) and after.relative_error < 1e-13
    assert clean_up(dirty, before, 0, refit, lambda trial: Errors(1, 1, 1)) == (dirty, before)


def test_compiled_screen_lets_no_doublet_through():
    verdicts = set()
    for decades in (4, 8, 14, 22, 26, 30):
        x = np.logspace(-decades, 0, 600)
        system = CompiledSystem(x, np.sqrt(x), 1e-13, 100)
        dirty = aaa(x, np.sqrt(x), cleanup=False, engine="numba")
        clean = system.is_clean(len(dirty.weights))
        verdicts.add((clean, len(doublets(dirty)) > 0))
    assert (True, True) not in verdicts and {(True, False), (False, True)} <= verdicts


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_numba_is_imported_only_when_used_and_may_be_absent():
    code = """
import sys, aaa_core
print("numba" in sys.modules, "scipy" in sys.modules)
sys.modules["numba"] = None
print(aaa_core.aaa([0, 1, 2, 3], [1, 2, 3, 4]).status)
try:
    aaa_core.aaa([0, 1], [1, 2], engine="numba")
except ValueError as error:
    print("needs Numba" in str(error))
"""
    assert run_python(code).split() == ["False", "False", "converged", "True"]


def test_compiled_code_is_cached_where_the_package_cannot_be_written(tmp_path):
    # A file in the place of the cache folder stops root too, which permissions would not.
    package = tmp_path / "aaa_core"
    shutil.copytree(Path(aaa_core.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "loop/compiled" / "__pycache__").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}

    def run(code, cache):
        folders = {"XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
        return run_python(code, cwd=tmp_path, env=environment | folders).split()

    fit = """
import numpy as np, aaa_core
from aaa_core.loop.compiled.steps import advance
s = 1j * np.linspace(1, 9, 1000)
print(len(advance.stats.cache_hits), aaa_core.aaa(s, np.tanh(s + 0.1), rtol=1e-10).weights.tobytes().hex())
"""
    (first_hits, first_bits), (hits, bits) = (run(fit, tmp_path / "cache") for _ in range(2))
    assert (first_hits, hits) == ("0", "1") and first_bits == bits
    uncached = "from aaa_core.loop.compiled.screen import review as f; print(len(f.signatures))"
    assert run(uncached, package / "loop/compiled" / "__pycache__" / "nowhere") == ["1"]
