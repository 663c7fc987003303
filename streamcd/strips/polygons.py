"""An analyst's edits of an S2CVA tree, and their stored form.

    {"format": "streamcd-polygons", "version": 1, "edits": [
        {"action": "split", "nodes": ["0.2"], "polygons": [[[x, y], [x, y], [x, y]]]},
        {"action": "merge", "nodes": ["0.1", "0.2.1"]},
        {"action": "dismiss", "nodes": ["0.2.2"]}]}

Edits apply in order to the automatic tree, so undoing one is dropping it from the end.
"""

import json
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from streamcd.errors import InputError

FORMAT = "streamcd-polygons"
VERSION = 1

Polygon = Annotated[tuple[tuple[float, float], ...], Field(min_length=3, max_length=10_000)]


class Edit(BaseModel):
    """One step of a guided analysis.

    `split` replaces whatever lies under one node: child i holds the pixels in polygon i and in no polygon before
    it, and one more child holds the rest. A child without pixels is left out; no polygons make the node a leaf.
    `merge` gives one class to all leaves under the nodes. `dismiss` makes them no change.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    action: Literal["split", "merge", "dismiss"]
    nodes: tuple[str, ...] = Field(min_length=1)
    polygons: tuple[Polygon, ...] = Field((), max_length=255)  # corners (x, y) in the node's polar plot
    strip: int = Field(0, ge=0)  # the first line of the strip, where a pair is compared strip by strip

    @model_validator(mode="after")
    def _check_action(self) -> Self:
        if self.action == "split" and len(self.nodes) != 1:
            raise ValueError("a split names one node")
        if self.action != "split" and self.polygons:
            raise ValueError("only a split has polygons")
        return self


def format_edits(edits: Sequence[Edit]) -> str:
    """The text of a polygons file."""
    stored = [edit.model_dump(exclude_defaults=True) for edit in edits]
    return json.dumps({"format": FORMAT, "version": VERSION, "edits": stored}) + "\n"


def parse_edits(text: str | bytes, source: str = "The polygons") -> tuple[Edit, ...]:
    """The edits in a polygons file's text. `source` names it in messages."""
    remedy = "Save the polygons from the S2CVA explorer of `streamcd view`."
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not JSON ({error}). {remedy}") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f'{source}: "format" is not "{FORMAT}". {remedy}')
    if stored.get("version") != VERSION:
        raise InputError(
            f"{source}: format version {stored.get('version')}, but this streamcd reads {VERSION}. Upgrade streamcd."
        )
    try:
        return TypeAdapter(tuple[Edit, ...]).validate_python(stored.get("edits"))
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, ("edits", *first["loc"])))
        raise InputError(f"{source}: {where}: {first['msg'].removeprefix('Value error, ')}. {remedy}") from None


def inside(polygon: Polygon, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie in a polygon, by the even-odd rule."""
    odd = np.zeros(len(x), bool)
    for (x0, y0), (x1, y1) in zip(polygon, (*polygon[1:], polygon[0]), strict=True):
        if y0 != y1:
            odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) / (y1 - y0) * (x1 - x0))
    return odd
