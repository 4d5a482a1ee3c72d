// Shown when the API does not know who is asking, or will not let them in.

import { token } from "./api.js";
import { button, el } from "./dom.js";
import { problemBox } from "./problem.js";
import { go } from "./router.js";
import { brand } from "./shell.js";
import { tokenEntry } from "./token.js";

export function signInScreen(problem) {
  const isRefusal = problem.status === 401 || problem.status === 403;
  if (isRefusal) token.forget();
  // The browser asks for a Basic password itself, so this page never holds one.
  const hasPasswords = /\bBasic\b/i.test(problem.challenge);
  const takesTokens = isRefusal && (!hasPasswords || /\bBearer\b/i.test(problem.challenge));
  return el(
    "main",
    { class: "sign-in card stack" },
    brand(),
    el("h1", { tabindex: -1 }, isRefusal ? "Sign in" : "The console cannot start"),
    problem.reason !== "unauthenticated" && problemBox(problem),
    isRefusal && !hasPasswords && el("p", { class: "muted" }, "If the app has a sign-in page, use it and come back."),
    el("div", {}, button(hasPasswords ? "Sign in with a password" : "Try again", () => go())),
    takesTokens && [el("hr"), tokenEntry(() => go())],
  );
}
