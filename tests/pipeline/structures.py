"""A made structure with known modes, and modal tests of it as universal files."""

import numpy as np
import pytest

from aaa_pipeline import fit_store, import_files

HERTZ = np.linspace(2, 120, 300)
FREQUENCIES, DAMPING = np.array([18.0, 47.0, 93.0]), np.array([0.02, 0.01, 0.015])
NODES = range(1, 13)
# By mode, node (from 0, which is unused) and direction (X, Y, Z, RX, RY, RZ).
MOTION = np.random.default_rng(5).normal(size=(3, 13, 6))


def motion(places):
    """The true shapes, (modes, places), at pairs of a node and UFF's signed direction."""
    return np.array([np.sign(way) * MOTION[:, node, abs(way) - 1] for node, way in places]).T


def receptance(response, reference, hertz=HERTZ, modes=3):
    strengths = motion([response, reference]).prod(axis=1)
    terms = strengths / (FREQUENCIES**2 - hertz[:, None] ** 2 + 2j * DAMPING * FREQUENCIES * hertz[:, None])
    return terms[:, :modes].sum(axis=1)


def record(response, reference, hertz=HERTZ, noise=0.0, **more):
    values = receptance(response, reference, hertz)
    rng = np.random.default_rng(np.abs([*response, *reference]))
    values += noise * np.abs(values).max() * (rng.normal(size=(len(hertz), 2)) @ [1, 1j])
    fields = dict(zip(("rsp_node", "rsp_dir", "ref_node", "ref_dir"), (*response, *reference), strict=True))
    return fields | {"func_type": 4, "x": hertz, "data": values} | more


def write_test(path, records):
    pyuff = pytest.importorskip("pyuff")
    common = {"binary": 0, "abscissa_spacing": 0, "abscissa_spec_data_type": 18}
    common |= {"ordinate_spec_data_type": 8, "orddenom_spec_data_type": 13}
    path.unlink(missing_ok=True)
    pyuff.UFF(str(path)).write_sets([pyuff.prepare_58(**common | one) for one in records], "add")
    return path


def fitted_test(folder, pairs, **options):
    """The store of a noisy test with these pairs of a response and a reference."""
    path = write_test(folder / "test.uff", [record(*pair, noise=1e-3) for pair in pairs])
    import_files(path, folder / "test.zarr", row_per_file=True)
    fit_store(folder / "test.zarr", **options)
    return folder / "test.zarr"
