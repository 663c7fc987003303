// The state of the flight and of its link.

import { byId, fill, whole } from "./dom.js";

const QUIET_AFTER = 5; // seconds without a line before a flight no longer counts as live
const SLOW_LATENCY = 1; // seconds

/** [words, tone] for a run's state. */
export function phaseOf({ kind, finished, writing, silence = 0, status = {} }) {
  if (finished) return ["Finished", ""];
  if (!writing) return ["Cut short", "warn"];
  if (kind !== "flight") return ["Running", "good"];
  if (silence < QUIET_AFTER) return ["Live", "good"];
  if (status.strip_backlog) return ["Working on strips", "good"];
  return [`No lines for ${whole(silence)} s`, "warn"];
}

export function showPhase([words, tone]) {
  byId("phase").className = `phase ${tone}`;
  fill(byId("phase"), [words]);
}

export function showHealth(state) {
  showPhase(phaseOf(state));
  const figures = state.kind === "flight" ? flightFigures(state) : [];
  const cell = ([name, value, tone]) => ["div", {}, [["dt", {}, [name]], ["dd", { class: tone || "" }, [value]]]];
  fill(byId("health"), figures.map(cell));

  const notices = (state.status.notices ?? []).toReversed();
  fill(byId("notice-count"), notices.length ? [whole(notices.length)] : []);
  const none = ["li", { class: "empty" }, ["Nothing to report."]];
  fill(byId("notices"), notices.length ? notices.map((text) => ["li", {}, [text]]) : [none]);
}

function flightFigures({ status, writing, lines, first_line }) {
  const latency = status.latency ?? 0;
  const count = (name, value) => [name, whole(value), value > 0 && "warn"];
  return [
    ["Lines", whole(lines - first_line)],
    ["Rate", `${whole(status.rate)} lines/s`],
    ["Latency", ...(latency < SLOW_LATENCY ? [`${whole(latency * 1000)} ms`] : [`${latency.toFixed(1)} s`, "warn"])],
    count("Lost lines", status.lost),
    count("Skipped", status.skipped),
    count("Not judged", status.unjudged),
    ["Alignment", ...alignment(status, writing)],
    ["Strip backlog", whole(status.strip_backlog)],
  ];
}

function alignment({ align = "auto", locked, scored }, writing) {
  if (!writing) return [align];
  if (locked) return [`${align}, locked`, "good"];
  return scored ? [`${align}, lock lost`, "bad"] : ["searching", "warn"];
}
