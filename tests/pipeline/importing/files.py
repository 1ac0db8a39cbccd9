"""A known impedance, ways to write it down, and ways to look at what was imported."""

import tempfile
from pathlib import Path

import numpy as np
import xarray
from numpy.testing import assert_equal

from aaa_pipeline.importing.options import parse_options
from aaa_pipeline.importing.readers import reader_for
from aaa_pipeline.importing.tables.layouts import written
from tests.pipeline.stores import aaa

F = np.array([25000.5, 8000, 1250.25, 400, 125, 40, 12.5, 4, 1.25, 0.125])


def impedance(f=F, resistance=2500):
    return 20 + resistance / (1 + 1j * f / 80)


Z = impedance()
DEG, RAD, DB = np.angle(Z, deg=True), np.angle(Z), 20 * np.log10(abs(Z))


def rows(*columns, sep=","):
    """A text that is no array is repeated on every row."""
    count = max(len(column) for column in columns if not isinstance(column, str))
    cells = [[one] * count if isinstance(one, str) else np.asarray(one).tolist() for one in columns]
    return "".join(sep.join(map(str, row)) + "\n" for row in zip(*cells, strict=True))


def tabs(*columns):
    return rows(*columns, sep="\t")


def spectrum(f=F, resistance=2500):
    z = impedance(f, resistance)
    return "f (Hz),Re Z (ohm),Im Z (ohm)\n" + rows(f, z.real, z.imag)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, content=None, **options):
    """Each table is also read by the layout that `--explain` would print, which must give the same."""
    if content is not None:
        write(path, content)
    contents = reader_for(path.name)(path, parse_options(options))
    if contents.layouts:
        layout = write(path.with_name(f"{path.name}.toml"), "\n".join(written(contents.layouts)))
        again = reader_for(path.name)(path, parse_options({"layout": layout}))
        assert_equal([vars(one) for one in again.responses], [vars(one) for one in contents.responses])
    return contents


def assert_same_by_its_layout(path, scratch, *options):
    """The layout that `--explain` prints, with no other option, gives the very same store."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        layout = write(Path(folder, "layout.toml"), aaa("import", "--explain", path, *options).out)
        stores = []
        for name, own in ("guessed", options), ("stated", ["--layout", layout]):
            ran = aaa("import", path, "--output", Path(folder, name), *own)
            assert ran.code == 0, ran.err
            stores.append(xarray.open_zarr(Path(folder, name), chunks=None).load().drop_vars("digest"))
    xarray.testing.assert_identical(*stores)


def responses(store, **keywords):
    """Name -> (points, values), by plain xarray. What lies beyond a response must be padding."""
    data = xarray.open_zarr(store, chunks=None, **keywords).load()
    found = {}
    for row, name in enumerate(data["name"].values.tolist()):
        one = data.isel(response=row)
        used = tuple(slice(int(one[size])) for size in ("n_samples", "n_outputs", "n_inputs"))
        points, values = one["points"].values.copy(), one["values"].values.copy()
        found[name] = points[used[0]].copy(), values[used[: values.ndim]].copy()
        points[used[0]] = values[used[: values.ndim]] = np.nan
        assert np.isnan(points).all() and np.isnan(values).all()
    assert len(found) == data.sizes["response"]
    return found
