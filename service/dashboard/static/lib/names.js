// Cutting long texts so that they can still be told apart.

const CONTEXT = 12;

function sharedLength(first, second) {
  let length = 0;
  while (length < first.length && first[length] === second[length]) length++;
  return length;
}

/** Gives what cuts any of `texts` to about `most` characters: its beginning, and where it parts from the others. */
export function abridger(texts, most) {
  const distinct = [...new Set(texts)];
  const cut = (text) => {
    if (text.length <= most) return text;
    const partings = new Set(distinct.filter((other) => other !== text).map((other) => sharedLength(text, other)));
    const late = d3.sort([...partings].filter((at) => at >= most / 2));
    let [shown, end] = ["", 0];
    for (const [from, to] of [[0, late.length ? most >> 1 : most - 1], ...late.map((at) => around(text, at))]) {
      if (to <= end) continue;
      shown += from > end + 1 ? `…${text.slice(from, to)}` : text.slice(end, to);
      end = to;
    }
    return end < text.length - 1 ? `${shown}…` : shown + text.slice(end);
  };
  const cuts = new Map(distinct.map((text) => [text, cut(text)]));
  return (text) => cuts.get(text);
}

/** The stretch of the word at this place, with the word before it if that is short. */
function around(text, at) {
  const before = text.slice(Math.max(at - CONTEXT, 0), at).replace(/^[^\s,(]*[\s,(]+/, "");
  const [after] = text.slice(at, at + CONTEXT).match(/^.?[^\s,]*/s);
  return [at - before.length, at + after.length];
}
