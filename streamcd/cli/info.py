"""`streamcd info`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamcd.errors import InputError


def info(
    path: Annotated[
        Path | None, typer.Argument(metavar="CUBE|REFERENCE|RUN", help="What to describe.", show_default=False)
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the facts as JSON.")] = False,
    settings: Annotated[
        bool, typer.Option("--settings", help="Print a settings file with every default, for --config.")
    ] = False,
) -> None:
    """Describe a cube, a prepared reference or a run."""
    if settings == (path is not None):
        raise InputError("Give either a cube, a reference or a run to describe, or --settings.")
    if path is None:
        from streamcd.io.settings_file import default_settings_text, load_config

        print(load_config(None).model_dump_json(indent=2) if as_json else default_settings_text().rstrip())
        return

    from streamcd.pipeline.describe import describe

    description = describe(path)
    if as_json:
        print(json.dumps(description.facts, indent=2, allow_nan=False))
        return
    width = max(map(len, description.rows))
    for label, text in description.rows.items():
        # Text from a file must not reach the terminal as control codes.
        print(f"{label.capitalize() if label.islower() else label:{width}}  ", end="")
        print("".join(letter if letter.isprintable() else " " for letter in text))
