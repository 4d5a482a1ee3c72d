// The viewer's own account.

import { passwordButton } from "../components/password.js";
import { firstPage, pageHeader } from "../components/shell.js";
import { credentials } from "../lib/credentials.js";
import { button, chips, el, field, muted } from "../lib/dom.js";
import { go } from "../lib/router.js";
import { placeOf, viewer } from "../lib/viewer.js";

export function accountPage() {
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
    firstPage() === "account" && el("p", { class: "notice" }, "Your roles give you nothing to administer here."),
    el(
      "div",
      { class: "card fields" },
      field("User", el("p", {}, viewer.id)),
      viewer.tenant && field("Tenant", el("p", {}, viewer.tenant)),
      field("Roles", viewer.roles.length ? chips(viewer.roles) : muted("None")),
    ),
  ];
}
