"""Files that would take all memory or time are refused quickly, and what is not used is not unpacked."""

import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_equal

from .files import F, Z, responses, spectrum, write
from .test_workbooks import WRITERS, ods

pytest.importorskip("resource")
openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pyuff")

# Each file gets 10 s of CPU time, and all get 400 MiB beyond what the libraries take.
CAPPED = """
import json, resource, sys, time
from pathlib import Path
import psutil, python_calamine, pyuff, scipy.io, skrf
from aaa_pipeline import UsageError, import_files
folder, found = Path(sys.argv[1]), {}
import_files(folder / "../plain.csv", folder / "../plain.zarr")
resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 400 * 2**20, -1))
for path in sorted(folder.iterdir()):
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 10, -1))
    try:
        found[path.name] = import_files(path, folder / "../out.zarr").added
    except UsageError as error:
        found[path.name] = str(error)
print(json.dumps(found))
"""
MEBIBYTE = bytes(2**20)
HUGE = 2**29  # bytes, more than the cap

REFUSED = {
    "one_line.csv": "characters in a line",
    "wide.csv": "columns",
    "lines.txt": "lines",
    "large.s2p": "bytes",
    "ports.s99999p": "number of values",
    "count.uff": "too short for the",
    "claims.npz": "numbers in its responses",
    "responses.npz": "responses",
    "struct.mat": "bytes in structs",
    "packed.xlsx": "bytes when unpacked",
    "far.xlsx": "rows or",
    "sparse.xlsx": "cells",
    "corners.xlsx": "cells",
    "repeated.ods": "cells",
    "packed.ods": "bytes when unpacked",
    "packed.xlsb": "bytes when unpacked",
    **{f"corner.{kind}": "cells" for kind in WRITERS},
}


def npy_header(shape, dtype):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"shape": shape, "descr": dtype, "fortran_order": False})
    return stream.getvalue()


def add_member(path, name, start, zeros=0):
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
        file.open(name, "w") as member,
    ):
        member.write(start)
        for _ in range(zeros // 2**20):
            member.write(MEBIBYTE)


def add_variable(path, kind, shape):
    """The header of a compressed MATLAB variable of `HUGE` bytes, and a first mebibyte that is cut short."""
    header = struct.pack("<6I2I2i2H4s", 14, HUGE, 6, 8, kind, 0, 5, 8, *shape, 1, 3, b"big")
    packed = zlib.compress(header + struct.pack("<2I", 9, HUGE) + MEBIBYTE)
    with path.open("ab") as file:
        file.write(struct.pack("<2I", 15, len(packed)) + packed)


def with_rows(path, xml):
    """A workbook whose sheet has these rows."""
    openpyxl.Workbook().save(stream := io.BytesIO())
    with zipfile.ZipFile(stream) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<sheetData>", b"<sheetData>" + xml.encode()))


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits") / "in"
    write(folder.with_name("plain.csv"), spectrum())
    write(folder / "one_line.csv", b"1.25," * 10**7)
    write(folder / "wide.csv", (b"1," * 2 * 10**6 + b"\n") * 4)
    write(folder / "lines.txt", b"1\n" * 2 * 10**7)
    with (folder / "large.s2p").open("wb") as file:
        file.truncate(2**30 + 1)
    write(folder / "ports.s99999p", "# Hz S RI\n1 0 0\n")
    write(folder / "count.uff", "    -1\n    58\n" + "NONE\n" * 6 + f"{5:10}{10**9:10}{1:10}\n    -1\n")
    for name in "claims", "unused":
        np.savez(folder / f"{name}.npz", f_Hz=F, Z=Z)
    add_member(folder / "claims.npz", "H.npy", npy_header((10**11, 10), "<c16"))
    add_member(folder / "unused.npz", "video.npy", npy_header((HUGE // 8,), "<f8"), HUGE)
    np.savez(folder / "responses.npz", x=F[:2])
    add_member(folder / "responses.npz", "values.npy", npy_header((2**22, 2), "|i1"), 2**23)
    for name, kind, shape in ("unused", 6, (HUGE // 8, 1)), ("struct", 2, (1, 1)):
        scipy.io.savemat(folder / f"{name}.mat", {"f_Hz": F, "Z": Z})
        add_variable(folder / f"{name}.mat", kind, shape)
    with_rows(folder / "packed.xlsx", "")
    add_member(folder / "packed.xlsx", "xl/sharedStrings.xml", b"", HUGE // 2)
    with_rows(folder / "far.xlsx", '<row r="2000000000"><c><v>1</v></c></row>')
    with_rows(
        folder / "sparse.xlsx", "".join(f'<row><c r="XFD{i}"><v>1</v></c></row>' for i in range(1, 9000))
    )
    with_rows(folder / "corners.xlsx", '<row><c r="A1"><v>1</v></c><c r="XFD1048576"><v>1</v></c></row>')
    repeated = '<table:table-cell table:number-columns-repeated="16000" office:value="1"/>'
    ods(folder / "repeated.ods", data=[[repeated], *[[None]] * 10**4, [1]])
    for kind, save in WRITERS.items():
        # Below calamine's own limit on cells. An .xls has only 256 columns, but its sheets are read at once.
        rows, columns, sheets = (2**14, 255, 20) if kind == "xls" else (2**14, 5000, 1)
        table = [[1], *[[] if kind == "xls" else [None]] * rows, [None] * columns + [1]]
        save(folder / f"corner.{kind}", **{f"s{i}": table for i in range(sheets)})
    for kind in "ods", "xlsb":
        add_member(WRITERS[kind](folder / f"packed.{kind}", data=[[1]]), "more.xml", b"", HUGE // 2)
    ran = subprocess.run([sys.executable, "-c", CAPPED, folder], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return json.loads(ran.stdout), folder.with_name("out.zarr")


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_what_is_too_large(imported, name):
    assert REFUSED[name] in imported[0][name].partition(name)[2]


def test_what_is_not_used_is_not_unpacked(imported):
    assert_equal(responses(imported[1]), {"unused.mat": (F, Z), "unused.npz": (F, Z)})
