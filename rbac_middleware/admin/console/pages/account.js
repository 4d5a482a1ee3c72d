// The viewer's own account.

import { ZONE, termLabel } from "../components/end-dates.js";
import { passwordButton } from "../components/password.js";
import { showProblem } from "../components/problem.js";
import { firstPage, pageHeader } from "../components/shell.js";
import { replaceBrowserPassword } from "../lib/api.js";
import { credentials } from "../lib/credentials.js";
import { button, chips, el, field, muted } from "../lib/dom.js";
import { go } from "../lib/router.js";
import { placeOf, viewer } from "../lib/viewer.js";
import { signInPage } from "./signin.js";

export function accountPage() {
  const problems = el("div");

  async function signOut() {
    credentials.forget();
    if (!viewer.sent_password) return go();
    await replaceBrowserPassword();
    // Asking the API what to show would bring up the browser's prompt at once.
    const { challenge, tokens } = viewer;
    return go(undefined, signInPage({ status: 401, reason: "unauthenticated", challenge, tokens }));
  }

  const onclick = () => signOut().catch((problem) => showProblem(problems, problem));
  const terms = viewer.ends.map(({ role, until }) => termLabel({ role, until }));
  const actions = [
    viewer.has_password && passwordButton(placeOf("users"), viewer.id),
    (credentials.header() || viewer.sent_password) && button("Sign out", onclick),
  ];
  return [
    pageHeader("Your account", { actions }),
    problems,
    firstPage() === "account" && el("p", { class: "notice" }, "Your roles give you nothing to administer here."),
    el(
      "div",
      { class: "card fields" },
      field("User", el("p", {}, viewer.id)),
      viewer.tenant && field("Tenant", el("p", {}, viewer.tenant)),
      field("Roles", viewer.roles.length ? chips(viewer.roles) : muted("None")),
      terms.length > 0 && field("End dates", chips(terms), `Your time zone is ${ZONE}.`, { wide: true }),
    ),
  ];
}
