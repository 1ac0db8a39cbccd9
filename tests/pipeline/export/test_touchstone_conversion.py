"""A network goes in as S, Y or Z and comes out as any of them, and scikit-rf reads the same network back."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from aaa_pipeline import fit_store, import_files, open_fits
from tests.pipeline.importing.files import rows, write
from tests.pipeline.stores import aaa

skrf = pytest.importorskip("skrf")

HERTZ = np.linspace(1e8, 3e9, 30)
Z = np.multiply.outer(1 / (1 + 1j * HERTZ / 1e9), [[30, 5, 1], [4, 20, 2], [1, 3, 9]]) + np.diag([10, 40, 25])


def text_of(s, after=""):
    return rows(HERTZ, *s.reshape(len(s), -1).view(float).T, sep=" ").replace("\n", "\n" + after)


def solver_file(waves):
    s = skrf.network.z2s(Z, [20 + 15j, 30 - 5j, 50], s_def=waves or "traveling")
    comment = f"! S-parameter uses the {waves} definition\n" if waves else ""
    return comment + "# Hz S RI\n" + text_of(s, "! Port Impedance 20 15 30 -5 50 0\n")


FILES = {
    "plain.s3p": "# Hz S RI R 75\n" + text_of(skrf.network.z2s(Z, 75)),
    **{f"{waves or 'hfss'}.s3p": solver_file(waves) for waves in ("power", "pseudo", "")},
    "mixed.ts": "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 3\n[Reference] 40 60 40\n"
    "[Mixed-Mode Order] C1,3 D3,1 S2\n[Network Data]\n" + text_of(skrf.network.z2s(Z, 50)),
}


@pytest.fixture(scope="module", params="SYZ")
def store(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")
    import_files(
        [write(folder / name, text) for name, text in FILES.items()],
        folder / "a.zarr",
        parameter=request.param,
    )
    fit_store(folder / "a.zarr", rtol=1e-10)
    return folder / "a.zarr"


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("parameter", "SYZ")
def test_the_same_network_reads_back(store, tmp_path, name, parameter):
    stored = xarray.open_zarr(store)["parameter"].values[0]
    assert aaa("export", store, "--name", name, "--parameter", parameter, "-o", tmp_path / "m.ts").code == 0
    before, after = skrf.Network(store.with_name(name)), skrf.Network(tmp_path / "m.ts")
    assert f"# Hz {parameter} RI" in (tmp_path / "m.ts").read_text()
    assert_array_equal(after.port_modes, before.port_modes)
    if stored == "S" and before.z0.imag.any():
        # No real rational function has such S, so the fit is the measure and not the file.
        before.s = open_fits(store)[list(FILES).index(name)](2j * np.pi * HERTZ)
    assert_allclose(after.z, before.z, rtol=1e-7)
    if parameter == "S":
        assert_array_equal(after.z0, before.z0)
        assert after.s_def == before.s_def


def test_an_impedance_that_s_hides_is_fitted_at_every_frequency(tmp_path):
    s = 2j * np.pi * np.geomspace(1e3, 1e9, 301)
    z = 1 / (
        1 / (3e-4 + s * 2e-9)
        + 1 / (1e-3 + s * 2e-10 + 1 / (s * 1e-4))
        + 1 / (0.01 + s * 1e-11 + 1 / (s * 1e-7))
    )
    noisy = z * (1 + 3e-4 * np.random.default_rng(0).standard_normal((301, 2)) @ [1, 1j]) / 50
    path = write(
        tmp_path / "plane.s1p", "# Hz Z RI R 50\n" + rows(s.imag / 2 / np.pi, noisy.real, noisy.imag, sep=" ")
    )
    import_files(path, tmp_path / "a.zarr", parameter="Z")
    fit_store(tmp_path / "a.zarr")
    assert_allclose(open_fits(tmp_path / "a.zarr")[0](s).ravel(), z, rtol=1e-3)
    assert (
        aaa(
            "export", tmp_path / "a.zarr", "--parameter", "S", "--reference", 1, "-o", tmp_path / "m.s1p"
        ).code
        == 0
    )
    assert_allclose(skrf.Network(tmp_path / "m.s1p").s.ravel(), (z - 1) / (z + 1), atol=1e-3)
