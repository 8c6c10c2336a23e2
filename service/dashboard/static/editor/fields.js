// The parts of a form. Each is {element, read(pointer)}: reading gives its value and marks the element with the
// JSON Pointer of that value, which is how a fault that the service reports finds its way back to the field.

import { Refusal } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { codeArea } from "./code.js";
import { fromText, listFromText, listToText, toText } from "./text.js";

export const below = (pointer, name) => `${pointer}/${String(name).replaceAll("~", "~0").replaceAll("/", "~1")}`;

export function refuse(pointer, detail) {
  throw new Refusal({ detail, errors: [{ pointer, detail }] });
}

export function part(element, value) {
  const read = (pointer) => {
    element.dataset.pointer = pointer;
    return value(pointer);
  };
  return { element, read };
}

const labelled = (label, control, hint) => h("label.field", h("span", label), control, hint && h("small", hint));

/** `decode` turns what was typed into the value. */
export function textField(label, text, { decode = (typed) => typed.trim() || undefined, hint, ...attributes } = {}) {
  const input = h("input", {
    value: text,
    spellcheck: "false",
    autocomplete: "off",
    autocapitalize: "off",
    ...attributes,
  });
  return part(labelled(label, input, hint), (pointer) => decode(input.value, pointer));
}

export const valueField = (label, value, options) => textField(label, toText(value), { decode: fromText, ...options });

export function listField(label, values = [], placeholder, attributes) {
  const decode = (text, pointer) =>
    text.trim() ? (listFromText(text) ?? refuse(pointer, "Give numbers with commas between them.")) : undefined;
  return textField(label, listToText(values), { decode, placeholder, ...attributes });
}

export function areaField(label, text, { decode = (typed) => typed, hint, placeholder }) {
  const area = codeArea(text, { placeholder });
  return part(labelled(label, area, hint), () => decode(area.value));
}

/** `choices` are [value, text] pairs. */
export function choiceField(label, choices, chosen, onchange) {
  const options = choices.map(([value, text]) => h("option", { selected: value === chosen }, text));
  const value = () => choices[select.selectedIndex][0];
  const select = h("select", { onchange: () => onchange?.(value()) }, options);
  return { ...part(labelled(label, select), value), value };
}

/** It gives a value only when that is not the `usual` one. */
export function checkField(label, checked, usual = false) {
  const box = h("input", { type: "checkbox", checked });
  return part(h("label.check", box, label), () => (box.checked === usual ? undefined : box.checked));
}

/** The values of named parts as an object, less those left blank. */
export function readAll(parts, pointer) {
  const entries = Object.entries(parts).map(([name, each]) => [name, each.read(below(pointer, name))]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

export const elementsOf = (parts) => Object.values(parts).map(({ element }) => element);

/** Named parts that make one object. */
export const groupField = (selector, parts) => part(h(selector, elementsOf(parts)), (at) => readAll(parts, at));

/** Rows that can be added and removed. `makeRow(item)` gives a part, and `collect(rows, pointer)` reads them. */
export function rowsField({ title, noun, items, blank, makeRow, collect }) {
  const rows = new Set();
  const list = h("div.rows");

  function add(item) {
    const row = makeRow(item);
    const remove = () => {
      rows.delete(row);
      line.remove();
      adder.focus();
    };
    const remover = h("button.quiet", { type: "button", "aria-label": `Remove this ${noun}`, onclick: remove }, "×");
    const line = h("div.row", row.element, remover);
    rows.add(row);
    list.append(line);
    return line;
  }

  const onclick = () => add(blank).querySelector("input, select").focus();
  const adder = h("button.add", { type: "button", onclick }, `Add ${/^[aeiou]/.test(noun) ? "an" : "a"} ${noun}`);
  items.forEach(add);
  list.resize = (count) => {
    for (const row of [...rows].slice(count)) {
      rows.delete(row);
      row.element.parentElement.remove();
    }
    while (rows.size < count) add(blank);
  };
  return part(h("fieldset", h("legend", title), list, adder), (pointer) => collect([...rows], pointer));
}

/** A row of a name and the part that holds its value. */
export function namedRow(name, value) {
  const field = textField("Name", name);
  return { element: h("div.fields.named", field.element, value.element), field, value };
}

/** Collects named rows into an object. A row without a name or a value is refused, never dropped. */
export function byName(rows, pointer) {
  const values = new Map();
  rows.forEach(({ field, value }, index) => {
    const here = below(pointer, `row ${index}`);
    const name = field.read(here);
    if (!name) refuse(here, "Give a name, or remove the row.");
    if (values.has(name)) refuse(here, `'${name}' is named twice. Rename or remove one.`);
    field.read(below(pointer, name));
    field.element.dataset.mention = `'${name}'`;
    values.set(name, value.read(below(pointer, name)) ?? refuse(below(pointer, name), "Give a value."));
  });
  return values.size ? Object.fromEntries(values) : undefined;
}
