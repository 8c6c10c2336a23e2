// Who is using the page, on a service that has users.

import { get } from "./api.js";
import { h, show } from "./dom.js";
import { authorization, signOut } from "./token.js";

let known = { token: null };

/** {user, admin}. The user is null unless the service has `--users`, and is named at the top of the page. */
export async function caller() {
  if (known.token !== authorization().Authorization) {
    known = { ...(await get("v1/status")), token: authorization().Authorization };
    const button = h("button", { type: "button", onclick: signOut }, "Sign out");
    show(document.getElementById("caller"), known.token && [h("span", known.user), button]);
  }
  return known;
}

export const mayChange = ({ user, admin }, { owner }) => admin || owner === user;
