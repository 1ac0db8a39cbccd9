"""Every command's help has an example that the command accepts, and appears without the heavy imports."""

import json
import shlex
import subprocess
import sys

import pytest
import typer

from aaa_pipeline.cli import COMMANDS, build_app

SCRIPT = """
import contextlib, io, json, sys
from aaa_pipeline.cli import COMMANDS, main
pages = {}
for name in ["", *COMMANDS]:
    sys.argv = ["aaa", *name.split(), "--help"]
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main()
    pages[name] = out.getvalue()
print(json.dumps([pages, sorted({name.partition(".")[0] for name in sys.modules})]))
"""


@pytest.fixture(scope="module")
def shown():
    return json.loads(subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stdout)


def test_help_loads_nothing_heavy(shown):
    heavy = {"dask", "distributed", "numba", "numpy", "scipy", "zarr", "xarray", "pandas", "matplotlib"}
    assert "typer" in shown[1] and not heavy & set(shown[1])


def test_help_names_the_methods_of_an_option_only_if_some_lack_it(shown):
    page = " ".join(shown[0]["fit"].split())
    assert "Array that weights the samples. For aaa, response and minimax." in page
    assert "Group for the fits. Default" in page


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(shown, name):
    assert f"\n  {name} " in shown[0][""] and "Example: aaa " in shown[0][""]
    program, command, *arguments = shlex.split(shown[0][name].partition("Example:")[2])
    assert (program, command) == ("aaa", name)
    typer.main.get_command(build_app()).commands[name].make_context(name, arguments)


def test_the_list_of_commands_has_whole_sentences(shown):
    listed = " ".join(shown[0][""].partition("Commands:")[2].split())
    assert "..." not in listed and "fit it on a local cluster and print what happened." in listed


def test_output_is_short_everywhere(shown):
    short = {name for name, page in shown[0].items() if "-o, --output" in page}
    assert short == {"import", "fit", "report", "eval", "export"}
