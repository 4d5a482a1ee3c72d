// The viewer's own account.

import { credentials } from "./credentials.js";
import { button, chips, el, field, muted } from "./dom.js";
import { passwordButton } from "./password.js";
import { go } from "./router.js";
import { firstScreen, pageHeader } from "./shell.js";
import { placeOf, viewer } from "./viewer.js";

export function accountScreen() {
  const signOut = () => {
    credentials.forget();
    go();
  };
  const actions = [
    viewer.has_password && passwordButton(placeOf("users"), viewer.id),
    credentials.header() && button("Sign out", signOut),
  ];
  return [
    pageHeader("Your account", { actions }),
    firstScreen() === "account" && el("p", { class: "notice" }, "Your roles give you nothing to administer here."),
    el(
      "div",
      { class: "card fields" },
      field("User", el("p", {}, viewer.id)),
      viewer.tenant && field("Tenant", el("p", {}, viewer.tenant)),
      field("Roles", viewer.roles.length ? chips(viewer.roles) : muted("None")),
    ),
  ];
}
