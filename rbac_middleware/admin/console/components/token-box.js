// Takes a pasted bearer token.

import { credentials } from "../lib/credentials.js";
import { button, el, field, input, onEnter } from "../lib/dom.js";

/** Not a form, so that it can stand inside one, and so that no browser offers to save the token. */
export function tokenEntry(onUse) {
  const use = () => {
    const value = box.value.trim().replace(/^bearer\s+/i, "");
    box.setCustomValidity(/^[!-~]+$/.test(value) ? "" : "Paste the token alone: it has no spaces.");
    if (!box.reportValidity()) return;
    credentials.useToken(value);
    onUse();
  };
  const box = input({ type: "password", onkeydown: onEnter(use), oninput: () => box.setCustomValidity("") });
  return el(
    "div",
    { class: "stack" },
    field("Bearer token", box, "It is forgotten when you close this tab."),
    el("div", {}, button("Use this token", use, { class: "primary" })),
  );
}
