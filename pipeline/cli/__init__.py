"""The `aaa` command. It only parses and prints: each command imports its machinery when it runs."""

import gc
import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from .common import BROKE, guarded

# Command -> module, in the order of `aaa --help`. A module has `command` and `EXAMPLE`.
COMMANDS = {
    "demo": "demo",
    "import": "importing",
    "fit": "fit",
    "status": "status",
    "verify": "verify",
    "report": "report",
    "eval": "evaluate",
    "export": "export",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"aaa-batch {version('aaa-batch')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Fit rational functions to every response in a Zarr store."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(epilog="Example: aaa demo")(_root)
    for name, module_name in COMMANDS.items():
        module = import_module(f".{module_name}", __name__)
        summary = (module.command.__doc__ or "").partition("\n")[0]  # or the list of commands cuts it short
        app.command(name, short_help=summary, epilog=f"Example: {module.EXAMPLE}")(guarded(module.command))
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not suit the terminal's encoding
    try:
        build_app()(prog_name="aaa")
    except KeyboardInterrupt:
        sys.exit(BROKE)
    finally:
        gc.freeze()  # or the interpreter's exit walks every imported module, more than once
