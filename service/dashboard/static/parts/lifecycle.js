// What can be done to a job or an experiment. `kind` is "jobs" or "experiments".

import { hasEnded, post, remove } from "../lib/api.js";
import { mayChange } from "../lib/caller.js";
import { setTicked } from "../lib/ticks.js";
import { action } from "./blocks.js";

export async function submit(kind, body, headers) {
  const { id } = await post(`v1/${kind}`, body, headers);
  location.hash = `#/${kind}/${id}`;
}

export function cancelOrDelete(kind, view, user, question) {
  if (!mayChange(user, view)) return null;
  const path = `v1/${kind}/${view.id}`;
  if (!hasEnded(view)) return action("Cancel", () => post(`${path}/cancel`), "button.danger");
  const erase = async () => {
    if (!confirm(question)) return;
    await remove(path);
    setTicked(view.rows?.map((row) => row.job_id) ?? [view.id], false);
    location.hash = `#/${kind}`;
  };
  return action("Delete", erase, "button.danger");
}
