// The jobs that are ticked for a comparison, in the order of their ticking. They are kept for the life of the tab.

const KEY = "integray-ticked";

export const ticked = () => JSON.parse(sessionStorage.getItem(KEY) ?? "[]");

export function setTicked(ids, isTicked) {
  const others = ticked().filter((id) => !ids.includes(id));
  sessionStorage.setItem(KEY, JSON.stringify(isTicked ? [...others, ...ids] : others));
}
