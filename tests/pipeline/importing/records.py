"""A known time record, and a way to import one."""

import numpy as np
import xarray

from aaa_pipeline import import_files

RATE = 100
T = np.arange(3000) / RATE
Y = np.random.default_rng(0).standard_normal((len(T), 2))


def stamps(seconds, start="2025-03-14T10:00"):
    return (np.datetime64(start) + np.round(1000 * seconds).astype("m8[ms]")).astype(str).tolist()


def imported(path, store=None, **options):
    """The store beside `path`, and the warnings as one text."""
    store = path.with_name(f"{store or path.stem}.zarr")
    outcome = import_files(path, store, **{"records": True} | options)
    return xarray.open_zarr(store, chunks=None).load(), "\n".join(outcome.doubts.entries)
