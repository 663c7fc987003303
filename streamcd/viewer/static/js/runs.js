// The runs of a folder, the latest first. New flights appear by themselves.

import { address, get, poll } from "./api.js";
import { byId, fill, whole } from "./dom.js";
import { phaseOf } from "./health.js";

const MOST_RUNS = 200;
const times = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

function row(run) {
  const [words, tone] = run.error ? ["Unreadable", "bad"] : phaseOf(run);
  const cells = [
    ["a", { href: address("./", { run: run.name }), title: run.error ?? run.flight }, [run.name]],
    ["span", { class: `phase ${tone}` }, [words]],
    run.error ? "" : whole(run.lines),
    run.kind === "flight" ? whole(run.detections) : ["span", { class: "muted" }, [run.kind ?? ""]],
    times.format(run.written * 1000),
  ];
  return ["tr", {}, cells.map((cell) => ["td", {}, [cell]])];
}

let waited = false;

poll(async () => {
  const { folder, is_run, runs, total } = await get("runs", { limit: MOST_RUNS });
  if (is_run) location.reload();
  else if (waited && total === 1) location.assign(address("./", { run: runs[0].name })); // the awaited flight
  waited = total === 0;
  fill(byId("folder"), [folder]);
  fill(byId("runs"), runs.map(row));
  fill(byId("more"), [`The latest ${whole(runs.length)} of ${whole(total)} runs.`]);
  byId("table").hidden = !total;
  byId("none").hidden = total > 0;
  byId("more").hidden = total === runs.length;
  return waited ? 500 : 1500;
});
