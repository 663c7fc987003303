"""Pages as trees of elements, in which text can only ever be text.

The report turns a tree into HTML. The console sends it as JSON, and the browser builds it node by node.
"""

from collections.abc import Iterable
from html import escape
from typing import NamedTuple

_VOID = {"img", "meta"}


class Element(NamedTuple):
    tag: str
    attributes: dict[str, str]
    children: list["Element | str"]


def el(selector: str, *children: "Element | str | None", **attributes: object) -> Element:
    """`el("p.note", "text", aria_label="x")`. None is left out, as a child and as a value."""
    tag, *classes = selector.split(".")
    named = {"class": " ".join(classes) or None} | {name.replace("_", "-"): value for name, value in attributes.items()}
    texts = {name: f"{v:.6g}" if isinstance(v, float) else str(v) for name, v in named.items() if v is not None}
    return Element(tag, texts, [child for child in children if child is not None])


def to_html(node: Element | str) -> str:
    if isinstance(node, str):
        return escape(node)
    opening = node.tag + "".join(f' {name}="{escape(value)}"' for name, value in node.attributes.items())
    if node.tag in _VOID:
        return f"<{opening}>"
    return f"<{opening}>{''.join(map(to_html, node.children))}</{node.tag}>"


def fact_list(facts: Iterable[tuple[str, str]], *, style: str = "facts") -> Element:
    """Names with their values."""
    return el(f"dl.{style}", *(el("div", el("dt", name), el("dd", value)) for name, value in facts))
