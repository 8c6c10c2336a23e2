// Shows each fault at the field that it points to.

import { h } from "../lib/dom.js";

export function clearFaults(form) {
  for (const fault of form.querySelectorAll(".fault")) fault.remove();
  for (const element of form.querySelectorAll("[data-pointer]")) delete element.dataset.pointer;
  for (const control of form.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}

/** Fields may share a pointer, as a row's name and its bounds do. A message about one of them has its `mention`. */
function culprits(tied, detail) {
  const fields = tied.filter((each) => each.matches("label, .method"));
  const variable = tied.find((each) => each.matches(".inline"));
  const inner = variable?.querySelectorAll("[data-mention]:not([hidden])") ?? [];
  const all = [...fields, ...inner];
  const isMentioned = ({ dataset }) => dataset.mention && detail.includes(dataset.mention);
  const values = all.filter((each) => !each.matches(".named > :first-child"));
  return [values.filter(isMentioned), all.filter(isMentioned), values, fields].find((some) => some.length) ?? [];
}

/** A fault that belongs to no field goes in `elsewhere`, with its pointer. */
export function showFaults(form, errors, elsewhere) {
  const marked = [...form.querySelectorAll("[data-pointer]")];
  errors.toReversed().forEach(({ pointer, detail }, index) => {
    const within = marked.filter((element) => `${pointer}/`.startsWith(`${element.dataset.pointer}/`));
    const nearest = d3.greatest(within, (element) => element.dataset.pointer.length);
    const fault = h(
      "p.fault",
      { id: `fault-${index}`, role: "alert" },
      !nearest && pointer && h("code", pointer),
      detail,
    );
    if (!nearest) return elsewhere.prepend(fault);
    (nearest.closest(".row") ?? nearest.closest(".fields") ?? nearest).after(fault);
    nearest.closest("details")?.setAttribute("open", "");
    const tied = within.filter(({ dataset }) => dataset.pointer === nearest.dataset.pointer);
    for (const element of culprits(tied, detail)) {
      const control = element.querySelector("input, textarea, select");
      control.setAttribute("aria-invalid", "true");
      control.setAttribute("aria-describedby", fault.id);
    }
  });
  form.querySelector("[aria-invalid]")?.focus();
  form.querySelector(".fault")?.scrollIntoView({ block: "center" });
}
