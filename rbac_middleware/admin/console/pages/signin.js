// Shown when the API does not know who is asking, or will not let them in.

import { problemBox } from "../components/problem.js";
import { brand } from "../components/shell.js";
import { tokenEntry } from "../components/token-box.js";
import { credentials } from "../lib/credentials.js";
import { button, el, field, form, input, submitButton } from "../lib/dom.js";
import { go } from "../lib/router.js";

export function signInPage(problem) {
  const isRefusal = problem.status === 401 || problem.status === 403;
  if (isRefusal) credentials.forget();
  const takesPasswords = /\bBasic\b/i.test(problem.challenge);
  const tokens = isRefusal && (problem.tokens ?? "maybe");
  const entry = tokenEntry(() => go());
  const title = { 401: "Sign in", 403: "Sign in as someone else" }[problem.status] ?? "The console cannot start";
  const retry = [
    isRefusal && el("p", { class: "muted" }, "If the app has a sign-in page, use it and come back."),
    el("div", {}, button("Try again", () => go())),
  ];
  return el(
    "main",
    { class: "sign-in card stack" },
    brand(),
    el("h1", { tabindex: -1 }, title),
    problem.reason !== "unauthenticated" && problemBox(problem),
    takesPasswords ? passwordForm() : retry,
    tokens === "yes" && [el("hr"), entry],
    tokens === "maybe" && el("details", { class: "stack" }, el("summary", {}, "If the app takes tokens"), entry),
  );
}

/** A browser asks for a password by itself, but Chromium does not where the challenge starts with Bearer. */
function passwordForm() {
  const user = input({ required: true, autocomplete: "username", "data-first": true });
  const password = input({ type: "password", required: true, autocomplete: "current-password" });
  const signIn = () => {
    credentials.usePassword(user.value.trim(), password.value);
    go();
  };
  return form(
    signIn,
    { class: "stack" },
    field("User", user, "Where there are tenants, write `TENANT\\user`."),
    field("Password", password),
    el("div", {}, submitButton("Sign in")),
  );
}
