// Sets a user's password, or changes the viewer's own.

import { addressOf, call } from "../lib/api.js";
import { credentials } from "../lib/credentials.js";
import { announce, button, el, field, form, input, openDialog, submitButton } from "../lib/dom.js";
import { placeOf, viewer } from "../lib/viewer.js";
import { showProblem } from "./problem.js";

const COLON = "This id has a colon, so nobody can sign in with it by password: the name ends at the first colon.";

export function passwordButton(place, name, onSet) {
  const isOwn = viewer.has_password && name === viewer.id && place.tenant === placeOf("users").tenant;
  return button(isOwn ? "Change password" : "Set password", () => ask(place, name, isOwn, onSet));
}

function ask(place, name, isOwn, onSet) {
  const secret = (autocomplete) => input({ type: "password", required: true, maxlength: 1024, autocomplete });
  const [old, first, second] = ["current-password", "new-password", "new-password"].map(secret);
  const compare = () => second.setCustomValidity(first.value === second.value ? "" : "The two passwords differ.");
  const problems = el("div");

  async function save() {
    const body = { password: first.value, ...(isOwn && { old_password: old.value }) };
    const { path, query } = addressOf(place, name);
    try {
      await call("PUT", `${path}/password`, { query, body });
    } catch (problem) {
      if (problem.reason === "invalid_credentials" && problem.status === 403) {
        problem.message = "That is not your current password.";
      }
      return showProblem(problems, problem);
    }
    if (isOwn) credentials.passwordChanged(body.password);
    await onSet?.();
    dialog.close();
    announce(isOwn ? "Your password is changed. Your browser may ask for it." : `The password of ${name} is set.`);
  }

  const fields = [isOwn && field("Current password", old), field("New password", first), field("Repeat it", second)];
  const warning = name.includes(":") && el("p", { class: "notice warn" }, COLON);
  const dialog = openDialog(
    isOwn ? "Change your password" : `Set the password of ${name}`,
    form(
      save,
      { oninput: compare },
      el("div", { class: "body stack" }, warning, fields, problems),
      el("div", { class: "actions" }, button("Cancel", () => dialog.close()), submitButton("Save password")),
    ),
  );
  dialog.classList.add("small");
}
