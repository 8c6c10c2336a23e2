// What a job's function printed.

import { getText } from "../lib/api.js";
import { h } from "../lib/dom.js";

/** Gives what brings the card in `parent` up to date. It follows the end of the text, unless the reader has left it. */
export function logCard(parent, id) {
  const text = h("pre", { tabindex: 0, "aria-label": "Printed output" });
  return async () => {
    const printed = await getText(`v1/jobs/${id}/log`);
    if (printed === text.textContent) return;
    if (!text.isConnected) parent.append(h("section.card.log", h("header", h("h2", "Printed output")), text));
    const isAtEnd = text.scrollHeight - text.scrollTop - text.clientHeight < 2;
    text.textContent = printed;
    if (isAtEnd) text.scrollTop = text.scrollHeight;
  };
}
