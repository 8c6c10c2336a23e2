// Between the values of a request and what is typed in a field.

import { parse } from "../lib/json.js";

/** A number, a list or other JSON if the text is that, or else the text: a formula, "inf", or a mistake to report. */
export function fromText(typed) {
  const text = typed.trim();
  if (!text) return undefined;
  const numeral = text.replaceAll("−", "-");
  if (/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(numeral)) return Number.isFinite(+numeral) ? +numeral : text;
  try {
    return parse(text);
  } catch {
    return (/^\[.*\]$/s.test(text) && listFromText(text.slice(1, -1))) || text;
  }
}

/** The parts between the commas that stand outside brackets and quotes, or null if the brackets do not match. */
function entriesOf(text) {
  const entries = [];
  let [depth, start] = [0, 0];
  for (const { 0: mark, index } of text.matchAll(/"[^"]*"|[[\](){},]/g)) {
    depth += "[({".includes(mark) - "])}".includes(mark);
    if (depth < 0) return null;
    if (mark !== "," || depth) continue;
    entries.push(text.slice(start, index));
    start = index + 1;
  }
  const last = text.slice(start);
  return depth ? null : entries.concat(last.trim() ? [last] : []);
}

export function toText(value) {
  if (value === undefined) return "";
  if (Array.isArray(value)) return `[${listToText(value, JSON.stringify)}]`;
  return typeof value === "string" ? value : JSON.stringify(value);
}

export const listToText = (values, each = toText) => values.map((value) => each(value)).join(", ");

/** "1, 2, 3" as a list, or null if it is not one. */
export function listFromText(text) {
  const values = entriesOf(text)?.map(fromText);
  return values && !values.includes(undefined) ? values : null;
}

export const argumentsToText = (values) =>
  Object.entries(values)
    .map(([name, value]) => `${name}=${toText(value)}`)
    .join(", ");

/** "a=3, scale=2" as an object, or null if it is not written so. */
export function argumentsFromText(text) {
  const matches = entriesOf(text)?.map((part) => part.match(/^\s*(\w+)\s*=(.*\S.*)$/));
  if (!matches?.every(Boolean)) return null;
  const values = Object.fromEntries(matches.map(([, name, value]) => [name, fromText(value)]));
  return Object.keys(values).length === matches.length ? values : null;
}
