// Talking to the server, about the run that the page's address names.

import { showAlert } from "./dom.js";

const UNREACHABLE = "The console's server has stopped. To go on with this run, open it with streamcd view.";

export const runName = new URLSearchParams(location.search).get("run");

export function address(path, parameters = {}) {
  const query = new URLSearchParams(runName === null ? parameters : { run: runName, ...parameters });
  return query.size ? `${path}?${query}` : path;
}

/** The response, or an error that carries the server's own explanation. */
export async function request(path, parameters, options) {
  const response = await fetch(address(`api/${path}`, parameters), options).catch(() => {
    throw new Error(UNREACHABLE);
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const get = async (path, parameters) => (await request(path, parameters)).json();

export async function post(path, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return (await request(path, {}, options)).json();
}

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Call `step` for good, one call at a time and never in a hidden tab. It returns the milliseconds to wait. */
export async function poll(step, onFailure = () => {}) {
  for (let failed = false; ; ) {
    while (document.hidden) await pause(300);
    try {
      const wait = await step();
      if (failed) showAlert(null);
      failed = false;
      await pause(wait);
    } catch (error) {
      failed = true;
      showAlert(error.message);
      onFailure();
      await pause(1500);
    }
  }
}

/** A queue: each async action given to it starts when the one before has ended, well or badly. */
export function inTurn() {
  let last = Promise.resolve();
  return (action) => {
    const done = last.then(action);
    last = done.catch(() => {});
    return done.then(); // a promise of its own, so that a failure nobody handles is still reported
  };
}

/** Wrap an async task so that it never overlaps itself: calls made meanwhile become one more run after it. */
export function coalesced(task) {
  const queue = inTurn();
  let waiting = null;
  return () =>
    (waiting ??= queue(() => {
      waiting = null;
      return task();
    }));
}

// Whatever an action could not do is shown, never dropped.
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  showAlert(event.reason.message);
});
