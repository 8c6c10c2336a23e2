// The bearer token: kept for the life of the tab, and asked for when the service wants it.

import { h } from "./dom.js";

const KEY = "integray-token";
let asking = null;

export function authorization() {
  const token = sessionStorage.getItem(KEY);
  return token ? { Authorization: `Bearer ${token}` } : {};
}

export function signOut() {
  sessionStorage.clear(); // the drafts go too
  location.reload();
}

/** Resolves once a token has been typed. Requests that are refused together share one dialog. */
export function askForToken() {
  asking ??= new Promise((resolve) => {
    const input = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
    const refused = sessionStorage.getItem(KEY) && h("p.fault", { role: "alert" }, "The service refused that token.");
    const dialog = h(
      "dialog",
      { "aria-labelledby": "token-title" },
      h(
        "form",
        { method: "dialog" },
        h("h2", { id: "token-title" }, "This service needs a token"),
        h(
          "p",
          "Give your own token, or the INTEGRAY_TOKEN that it was started with. It is kept until you close this tab.",
        ),
        h("label.field", h("span", "Token"), input),
        refused,
        h("button.primary", "Continue"),
      ),
    );
    dialog.addEventListener("close", () => {
      if (!input.validity.valid) return dialog.showModal();
      sessionStorage.setItem(KEY, input.value.trim());
      dialog.remove();
      asking = null;
      resolve();
    });
    document.body.append(dialog);
    dialog.showModal();
  });
  return asking;
}
