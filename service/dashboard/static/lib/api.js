// The public API. Addresses are relative, so the pages also work under a proxy's path prefix.

import { h } from "./dom.js";
import { parse } from "./json.js";
import { askForToken, authorization } from "./token.js";

const PATIENCE_MS = { GET: 15_000, POST: 120_000, DELETE: 120_000 };
const REFRESH_MS = 1000;

/** Sends "change", with whether the service answered, after every step of a poll. */
export const connection = new EventTarget();

export const serviceUrl = () => new URL(".", location).href.replace(/\/$/, "");

export const hasEnded = ({ status }) => status !== "pending" && status !== "running";

/** A failure that may pass by itself. */
class Unreachable extends Error {}

/** RFC 9457 problem details. */
export class Refusal extends Error {
  constructor({ detail, errors, status }) {
    super(detail);
    this.status = status;
    this.errors = errors ?? [{ pointer: "", detail }];
  }
}

async function send(method, path, { body, headers } = {}) {
  const sent = authorization();
  let response, text;
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS[method]);
    response = await fetch(path, { method, body, signal, headers: { ...headers, ...sent }, cache: "no-store" });
    text = await response.text();
  } catch {
    throw new Unreachable("The service did not answer. Try again when it is back.");
  }
  const isProblem = response.headers.get("Content-Type")?.includes("problem+json");
  const detail = isProblem ? parse(text) : { detail: `The service answered ${response.status}.` };
  if (response.status > 500) throw new Unreachable(detail.detail);
  if (response.status === 401) {
    if (sent.Authorization === authorization().Authorization) await askForToken();
    return send(method, path, { body, headers });
  }
  if (!response.ok) throw new Refusal(detail);
  return text;
}

export function withQuery(path, parameters) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return query ? `${path}?${query}` : path;
}

export const get = async (path) => parse(await send("GET", path));
export const remove = (path) => send("DELETE", path);

export async function post(path, value, headers = {}) {
  const content = value && { body: JSON.stringify(value), headers: { "Content-Type": "application/json", ...headers } };
  return parse(await send("POST", path, content));
}

export const getText = (path) => send("GET", path);

/** Fetched rather than linked, since a link cannot carry the token. */
export async function downloadCsv(path, filename) {
  const href = URL.createObjectURL(new Blob([await getText(path)], { type: "text/csv" }));
  h("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Call `step` until it returns true or the page is left, riding out outages and resting while the tab is hidden. */
export async function poll(signal, step) {
  while (!signal.aborted) {
    let reachable = true;
    try {
      if (await step()) return;
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      reachable = false;
    } finally {
      if (!signal.aborted) connection.dispatchEvent(new CustomEvent("change", { detail: reachable }));
    }
    do await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    while (document.hidden && !signal.aborted);
  }
}
