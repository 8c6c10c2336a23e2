// What has been typed in an editor, kept for the life of the tab. It is kept as typed, since it may not be valid yet.

import { toast } from "../parts/notices.js";

const MOST_DRAFTS = 5;
const CONTROLS = "input, select, textarea";

const drafts = {};
const keyOf = (noun) => `integray-${noun}-drafts`;

/** The latest first. */
export const draftsOf = (noun) => (drafts[noun] ??= JSON.parse(sessionStorage.getItem(keyOf(noun)) ?? "[]"));

export function keepDraft(noun, draft) {
  drafts[noun] = [draft, ...draftsOf(noun).filter(({ id }) => id !== draft.id)].slice(0, MOST_DRAFTS);
  for (let count = drafts[noun].length; count > 0; count--) {
    try {
      return sessionStorage.setItem(keyOf(noun), JSON.stringify(drafts[noun].slice(0, count)));
    } catch {
      // The browser's allowance is full, so the oldest goes.
    }
  }
  sessionStorage.removeItem(keyOf(noun));
  toast("This draft is too large for the browser to keep. A reload would lose it.");
}

const valueName = (control) => (control.type === "checkbox" ? "checked" : "value");

/** The state of a view: how many rows each list has, and what each control holds. */
export const typedIn = (view) => ({
  rows: [...view.querySelectorAll(".rows")].map((list) => list.querySelectorAll(":scope > .row").length),
  values: [...view.querySelectorAll(CONTROLS)].map((control) => [captionOf(control), control[valueName(control)]]),
});

const captionOf = (control) => control.closest("label")?.querySelector("span")?.textContent ?? "";

/** Undoes `typedIn`, on a view made from the same request. A choice may change the controls that follow it. */
export function retype(view, { rows, values }) {
  view.querySelectorAll(".rows").forEach((list, index) => list.resize(rows[index]));
  let next = 0;
  let controls = [...view.querySelectorAll(CONTROLS)];
  for (const [caption, value] of values) {
    const at = controls.findIndex((control, index) => index >= next && captionOf(control) === caption);
    if (at < 0) continue;
    const control = controls[at];
    next = at + 1;
    if (control[valueName(control)] === value) continue;
    control[valueName(control)] = value;
    control.closest("details")?.setAttribute("open", "");
    for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
    controls = [...view.querySelectorAll(CONTROLS)];
  }
}
