// The pieces that the review pages share: the card round an answer, a cell for a person, and a yes or no.

import { badge, el, muted, prose } from "../lib/dom.js";
import { link, linkTo } from "../lib/router.js";
import { mayOpen, viewer } from "../lib/viewer.js";
import { csvButton } from "./download.js";
import { withTimes } from "./end-dates.js";

const OTHER_TENANTS = "*";
const NAMELESS = { visitors: "Anonymous users", anyone: "Anyone who signs in" };

export const line = (...children) => el("div", {}, children);

export const foot = (...children) => el("div", { class: "list-foot" }, children);

export const notes = (texts) => el("div", { class: "notes" }, texts.map((text) => text && el("p", {}, text)));

/** The API's warnings about an answer: that its question may be mistaken, or that it leaves something out. */
export const caveats = (texts) =>
  texts.length > 0 &&
  el("div", { class: "notice warn caveats", role: "note" }, texts.map((text) => el("p", {}, prose(text))));

/** A card with a title. With `request`, it has a button that downloads the answer as `name`.csv. */
export function answerCard({ title, label = title, name, request }, ...children) {
  const problems = el("div", { class: "problems" });
  const head = el("header", {}, el("h2", {}, title), request && csvButton(name, request, problems));
  return el("section", { class: "card list answer", "aria-label": label }, head, problems, children);
}

/** The API's `yes`, `no`, or what the answer turns on, with any dates in the viewer's time zone. */
export function ability(text) {
  if (text === "yes" || text === "no") {
    const mark = el("span", { class: text === "yes" ? "mark allow" : "mark", title: text });
    return [mark, el("span", { class: "unseen" }, text)];
  }
  return el("span", { class: "depends" }, withTimes(text));
}

export const broughtText = ({ roles, groups }) =>
  [...roles.map((name) => `role ${name}`), ...groups.map((name) => `group ${name}`)].join(", ");

/** Links to an entry if its page is known. A group in a tenant gets no link, since it may be a shared one. */
export function entryLink(collection, tenant, name) {
  const hasPage = mayOpen(collection) && tenant !== OTHER_TENANTS && !(tenant && collection === "groups");
  return hasPage ? el("a", { href: linkTo({ collection, tenant }, name) }, name) : name;
}

/** The cell that starts a row about someone. One who is known by a sign-in may have no entry to link to. */
export function personCell({ tenant, kind, name, signed_in_with: brought }) {
  const access = mayOpen("what-can") ? el("a", { href: link("what-can", { user: name, tenant }) }, name) : name;
  const who = NAMELESS[kind] ?? (brought ? access : entryLink(`${kind}s`, tenant, name));
  const home = viewer.master && tenant && muted(tenant === OTHER_TENANTS ? " of other tenants" : ` of ${tenant}`);
  return el(
    "th",
    { scope: "row" },
    line(!NAMELESS[kind] && [badge(kind, kind === "user" ? "info" : ""), " "], who, home),
    brought && line(muted(`signed in with ${broughtText(brought)}`)),
  );
}
