"""report.html: one page about a run, with no scripts and nothing outside it. It reads only what it shows."""

import base64
import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from streamcd.io.run import Run
from streamcd.io.run.durable import replace_file
from streamcd.io.run.folder import write_failure
from streamcd.results import Detection
from streamcd.viewer.cards import class_cards, detection_card
from streamcd.viewer.charts import track_chart
from streamcd.viewer.facts import TIMES, Facts, alignment_facts, duration, flatten, shift_facts, text_of, title_of
from streamcd.viewer.markup import Element, el, fact_list, to_html
from streamcd.viewer.overview import Overview
from streamcd.viewer.tiles import read_window

__all__ = ["write_report"]

REPORT = "report.html"
MOST_DETECTIONS = 12
MOST_CLASSES = 12
MOST_NOTICES = 50
TRACK_LINES = 80


def write_report(run_path: str | Path) -> Path:
    """Write a run's report.html, and return its path."""
    return save_report(Run(run_path))


def save_report(run: Run) -> Path:
    """As `write_report`, for a run that is already open."""
    page = render_report(run)
    try:
        replace_file(run.path / REPORT, page, durable=False)
    except OSError as error:
        raise write_failure(run.path, error) from error
    return run.path / REPORT


def report_policy() -> str:
    """A content security policy that allows the report's own style and pictures, and nothing else."""
    digest = base64.b64encode(hashlib.sha256(_style().encode()).digest()).decode()
    return f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'; base-uri 'none'; form-action 'none'"


def render_report(run: Run) -> bytes:
    """The page, for a finished run or for as much of one as there is."""
    head = (
        el("meta", charset="utf-8"),
        el("meta", name="viewport", content="width=device-width, initial-scale=1"),
        el("meta", http_equiv="Content-Security-Policy", content=report_policy()),
        el("title", f"{title_of(run)} · streamcd report"),
    )
    start = f'<!doctype html>\n<html lang="en"><head>{"".join(map(to_html, head))}<style>{_style()}</style></head>'
    return f"{start}\n{to_html(el('body', el('main', *_sections(run))))}</html>\n".encode(errors="replace")


def _style() -> str:
    folder = files("streamcd.viewer") / "static" / "css"
    return re.sub(r"\s+", " ", "".join((folder / name).read_text("utf-8") for name in ("parts.css", "report.css")))


def _sections(run: Run) -> Iterator[Element]:
    summary = run.summary() or {}
    verdicts = run.verdicts()
    ranked = _leading(run, verdicts)
    overview = Overview(run) if run.lines > run.first_line else None
    figures = _flight_figures(run, summary) if run.kind == "flight" else _comparison_figures(run, summary)
    yield el("header", el("p.muted", _lead(run)), el("h1", title_of(run)), fact_list(figures, style="figures"))
    if notices := summary.get("notices") or run.status().get("notices"):
        items = [el("li", str(notice)) for notice in notices[:MOST_NOTICES]]
        yield _section("Notices", el("ul.panel.notices", *items), _shown_of(len(items), len(notices), "The first"))
    yield _section("Overview", *(overview.section(ranked) if overview else [el("p.muted", "No lines were stored.")]))
    if ranked or run.kind == "flight":
        yield _detections(run, ranked, verdicts)
    if overview:
        yield from _classes(run, overview)
    yield _alignment(run, summary)
    if any(panels := _processing(summary)):
        yield _section("Processing", el("div.cards", *panels))
    settings = summary.get("settings") or run.info.get("settings") or {}
    yield _section("Settings", el("div.panel", fact_list(flatten(settings), style="facts.wide")))


def _lead(run: Run) -> str:
    parts = [f"streamcd {run.info.get('version', '')}".strip(), f"{run.kind} report"]
    if run.kind == "flight" and run.info.get("reference"):
        parts.append(f"against {Path(str(run.info['reference'])).name}")
    return " · ".join(parts if run.finished else [*parts, "unfinished"])


def _flight_figures(run: Run, summary: Mapping[str, Any]) -> Facts:
    status = run.status()
    lines = summary.get("lines") or status
    return [
        ("Detections", text_of(len(run.detections(spectra=False)))),
        ("Lines scored", text_of(lines.get("scored"))),
        ("Lines lost", text_of(lines.get("lost"))),
        ("Lines a second", text_of(summary.get("rate", status.get("rate")))),
        ("Median latency", duration((summary.get("latency") or {}).get("median"))),
        ("Alignment", text_of((summary.get("alignment") or {}).get("mode", status.get("align")))),
    ]


def _comparison_figures(run: Run, summary: Mapping[str, Any]) -> Facts:
    pixels = summary.get("pixels") or {}
    return [
        ("Method", text_of(summary.get("method"))),
        ("Pixels", f"{run.lines:,} {TIMES} {run.samples:,}"),
        ("Changed", f"{pixels['changed'] / pixels['valid']:.2%}" if pixels.get("valid") else text_of(None)),
        ("Classes", text_of(summary.get("classes"))),
        ("Time", duration(summary.get("seconds"))),
    ]


def _leading(run: Run, verdicts: Mapping[int, str]) -> list[Detection]:
    """The confirmed first, then the most confident; never the dismissed."""
    kept = (found for found in run.detections(spectra=False) if verdicts.get(found.id) != "dismissed")
    best = sorted(kept, key=lambda found: (found.id in verdicts, found.confidence, found.score), reverse=True)
    return [whole for found in best[:MOST_DETECTIONS] if (whole := run.detection(found.id))]


def _detections(run: Run, ranked: list[Detection], verdicts: Mapping[int, str]) -> Element:
    total = len(run.detections(spectra=False))
    if not total:
        return _section("Top detections", el("p.muted", "Nothing was detected."))
    note = f"{len(ranked)} of {total:,}, by confidence: -log10 of the chance that an unchanged pixel scores as high."
    if verdicts:
        confirmed = sum(verdict == "confirmed" for verdict in verdicts.values())
        note += f" The {confirmed:,} confirmed come first; the {len(verdicts) - confirmed:,} dismissed are left out."
    cards = (detection_card(run, detection, verdicts.get(detection.id)) for detection in ranked)
    return _section("Top detections", el("p.muted", note), el("div.cards", *cards))


def _classes(run: Run, overview: Overview) -> Iterator[Element]:
    for method, classes in run.classes().items():
        title = f"Classes by {method}"
        if not classes:
            yield _section(title, el("p.muted", "No kinds of change were found."))
            continue
        cards = class_cards(run, classes, MOST_CLASSES)
        picture = overview.class_map(f"classes_{method}")
        note = _shown_of(len(cards), len(classes), "The largest")
        yield _section(title, note, el("div.cards", picture, *cards))


def _alignment(run: Run, summary: Mapping[str, Any]) -> Element:
    panels = [
        _panel("Quality", alignment_facts(summary.get("alignment") or {})),
        _panel("Residual shift", shift_facts(summary.get("misregistration") or {})),
    ]
    if run.kind == "flight" and run.lines > run.first_line and (shape := run.info.get("reference_shape")):
        lines = range(run.first_line, run.lines, math.ceil((run.lines - run.first_line) / TRACK_LINES))
        samples = range(0, run.samples, math.ceil(run.samples / 128))
        rows, cols = (read_window(run, name, lines, samples) for name in ("reference_row", "reference_col"))
        panels.insert(
            0,
            el(
                "div.panel", el("h3", "The swath on the reference, from the heavy line"), track_chart(rows, cols, shape)
            ),
        )
    return _section("Alignment", el("div.cards", *panels) if any(panels) else el("p.muted", "It was not measured."))


def _processing(summary: Mapping[str, Any]) -> list[Element | None]:
    groups = {name: dict(summary[name]) for name in ("lines", "link", "strips") if isinstance(summary.get(name), dict)}
    if summary.get("gaps"):
        groups.setdefault("lines", {})["gaps"] = [f"{first} to {last}" for first, last in summary["gaps"]]
    found = {name: summary[name] for name in ("threshold", "bands") if summary.get(name) is not None}
    groups["detector"] = found | (summary.get("details") or {})
    return [_panel(name.capitalize(), flatten(entries)) for name, entries in groups.items()]


def _section(title: str, *parts: Element | None) -> Element:
    return el("section", el("h2", title), *parts)


def _shown_of(shown: int, total: int, which: str) -> Element | None:
    return el("p.muted", f"{which} {shown} of {total:,}.") if shown < total else None


def _panel(title: str, facts: Iterable[tuple[str, str]]) -> Element | None:
    listed = fact_list(facts)
    return el("div.panel", el("h3", title), listed) if listed.children else None
