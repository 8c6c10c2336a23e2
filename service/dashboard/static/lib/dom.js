// Building and updating elements. Strings only ever become text nodes, so users' text cannot become markup.

const HANDLERS = ["onclick", "onchange", "onsubmit"];

const nodes = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** h("a.button.primary", {href}, ...children). The attributes are optional, and empty children are dropped. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

/** Make `parent` hold `children`, keeping the nodes that it can, so that focus and selection outlive a refresh. */
export function show(parent, ...children) {
  reconcile(parent, h("div", children));
}

function reconcile(kept, wanted) {
  const fresh = [...wanted.childNodes];
  const keyed = new Map([...kept.children].map((child) => [child.dataset.key, child]));
  fresh.forEach((node, index) => {
    const here = kept.childNodes[index];
    const key = node.dataset?.key;
    const match = key ? keyed.get(key) : !here?.dataset?.key && here?.nodeName === node.nodeName && here;
    if (match) update(match, node);
    if ((match || node) !== here) kept.insertBefore(match || node, here ?? null);
  });
  while (kept.childNodes.length > fresh.length) kept.lastChild.remove();
}

function update(kept, wanted) {
  if (kept.nodeType === Node.TEXT_NODE) {
    if (kept.data !== wanted.data) kept.data = wanted.data;
    return;
  }
  for (const name of kept.getAttributeNames()) {
    if (name !== "open" && !wanted.hasAttribute(name)) kept.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (kept.getAttribute(name) !== value) kept.setAttribute(name, value);
  }
  for (const name of HANDLERS) kept[name] = wanted[name];
  if (kept.type === "checkbox") kept.checked = wanted.checked; // once it is clicked, the attribute no longer sets it
  reconcile(kept, wanted);
}

export function setTitle(title) {
  document.title = `${title} · Integray`;
}
