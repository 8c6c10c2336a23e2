// Small things that say what state something is in.

import { withQuery } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { age, count, percent } from "../lib/format.js";

const TOAST_MS = 5000;
let toastTimer;

export const statusBadge = (status) => h(`span.status.${status}`, status);

export const ownerTag = (owner) => owner && h("a.tag", { href: withQuery("#/jobs", { owner }), title: "Owner" }, owner);

/** A pending job's place among its owner's. */
export const placeInQueue = ({ owner, progress: { queue_position: place } }) =>
  place && `number ${count(place)} in ${owner ? `${owner}'s` : "the"} queue`;

export const timeAgo = (time) => h("time", { datetime: time, title: new Date(time).toLocaleString() }, age(time));

export function progressBar(fraction) {
  const done = Math.floor(100 * fraction) / 100;
  return h("span.progress", h("progress", { value: fraction, "aria-label": "Progress" }), percent(done));
}

export const warningTags = (warnings = []) =>
  warnings.map(({ code, message }) => h("span.tag.warning", { title: message }, code));

export const errorTag = (error) => error && h("span.tag.error", { title: error.message }, error.code);

export const emptyState = (title, text, ...actions) =>
  h("div.empty", h("h2", title), h("p", text), h("div.actions", actions));

export function toast(text) {
  const element = document.getElementById("toast");
  element.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.replaceChildren(), TOAST_MS);
}
