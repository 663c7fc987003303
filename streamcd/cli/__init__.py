"""The `streamcd` command. Each module parses, calls and prints, and imports heavy things only when it runs."""

import io
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from streamcd import __version__
from streamcd.cli.process import tune_process
from streamcd.errors import InputError, StreamcdError, StreamcdWarning

# Each is a module of this package, with a function of the same name.
COMMANDS = (
    "demo",
    "simulate",
    "info",
    "reference",
    "replay",
    "listen",
    "send",
    "compare",
    "batch",
    "score",
    "view",
    "export",
    "keys",
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"streamcd {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Streaming change detection for push-broom hyperspectral cameras."""


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(getattr(import_module(f"streamcd.cli.{name}"), name))
    return app


def _show_warning(message: Warning | str, *_: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    """Exit status: 0 on success, 2 for bad input or usage, 1 otherwise."""
    tune_process(next(iter(sys.argv[1:]), None))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a path may not fit the terminal's encoding
    warnings.simplefilter("default", StreamcdWarning)
    warnings.showwarning = _show_warning  # type: ignore[assignment]
    try:
        build_app()(prog_name="streamcd")
    except (StreamcdError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        mistake = isinstance(error, InputError | FileNotFoundError | NotADirectoryError | IsADirectoryError)
        sys.exit(2 if mistake else 1)
