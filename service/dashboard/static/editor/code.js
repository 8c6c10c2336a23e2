// A text area for code. It grows with its text, and indents as an editor does.

import { h } from "../lib/dom.js";

const INDENT = "    ";
const [FEWEST_ROWS, MOST_ROWS] = [3, 30];

export function codeArea(text, attributes) {
  const area = h("textarea", { spellcheck: "false", autocapitalize: "off", wrap: "off", ...attributes }, text);
  const fit = () => (area.rows = Math.min(Math.max(area.value.split("\n").length + 1, FEWEST_ROWS), MOST_ROWS));
  let lastKey;
  area.addEventListener("input", fit);
  area.addEventListener("keydown", (event) => {
    const isLeaving = event.key === "Tab" && lastKey === "Escape";
    if (event.key !== "Shift") lastKey = event.key;
    if (isLeaving || event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    if (edit(area, event)) event.preventDefault();
  });
  fit();
  return area;
}

/** Whether the key was used. Tab indents only in a line's indent or over several lines, and elsewhere moves on. */
function edit(area, { key, shiftKey }) {
  const { value, selectionStart: start, selectionEnd: end } = area;
  const lineStart = value.slice(0, start).lastIndexOf("\n") + 1;
  const before = value.slice(lineStart, start);
  const isInIndent = start === end && !before.trim();
  if (key === "Enter") {
    const opensBlock = /:\s*(#.*)?$/.test(before) && !before.trim().startsWith("#");
    return replace(area, start, end, `\n${before.match(/^\s*/)[0]}${opensBlock ? INDENT : ""}`);
  }
  if (isInIndent && before && (key === "Backspace" || (key === "Tab" && shiftKey))) {
    return replace(area, start - before.match(/(\t| {1,4}|\s)$/)[0].length, start, "");
  }
  if (key !== "Tab") return false;
  if (isInIndent) return lineStart > 0 && !shiftKey && replace(area, start, end, INDENT);
  if (!value.slice(start, end).includes("\n")) return false;
  const lines = value.slice(lineStart, end);
  const moved = shiftKey ? lines.replace(/^(\t| {1,4})/gm, "") : lines.replace(/^(?=.)/gm, INDENT);
  replace(area, lineStart, end, moved);
  area.setSelectionRange(lineStart, lineStart + moved.length);
  return true;
}

/** By a command, since setting the value would empty the browser's history of changes. */
function replace(area, start, end, text) {
  area.setSelectionRange(start, end);
  return document.execCommand(text ? "insertText" : "delete", false, text);
}
