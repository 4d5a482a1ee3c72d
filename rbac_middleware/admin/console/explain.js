// Why can or can't this user...? Asks the policy about one request, and shows each step of its decision.

import { call } from "./api.js";
import { el, field, fill, form, input, prose, select, submitButton } from "./dom.js";
import { suggestions } from "./holdings.js";
import { problemBox } from "./problem.js";
import { remember } from "./router.js";
import { pageHeader } from "./shell.js";
import { lines } from "./values.js";
import { placeOf, viewer } from "./viewer.js";

const LISTS = ["roles", "groups", "fields"];

export async function explainScreen(given) {
  const controls = {};
  const box = (name, attributes) => (controls[name] = input({ value: given[name], ...attributes }));
  // One a line, since the name of a directory's group has commas.
  const list = (name) => (controls[name] = el("textarea", { rows: 2, spellcheck: "false" }, given[name]));
  controls.action = select(viewer.actions.map((name) => [name, name]), given.action ?? "read");
  const crossesTenants = viewer.has_tenants && viewer.master;
  const question = [
    field("User", box("user", { placeholder: "someone" })),
    crossesTenants && field("Of the tenant", box("tenant", { placeholder: viewer.tenant })),
    field("Action", controls.action),
    field("Target", box("target", { required: true, class: "mono", placeholder: "product/path" })),
    field("From the address", box("ip", { class: "mono", placeholder: "unknown" })),
  ];
  const details = [
    field("Roles from sign-in", list("roles"), "One a line, besides the user's own."),
    field("Groups from sign-in", list("groups"), "One a line."),
    field("Fields", list("fields"), "One a line. Empty means the whole object."),
    field("Scope", box("scope", { class: "mono" })),
    viewer.has_tenants && field("Tenant of the target", box("in_tenant")),
  ];
  const answer = el("div", { "aria-live": "polite" });
  const values = () => Object.fromEntries(Object.entries(controls).map(([name, { value }]) => [name, value.trim()]));
  let latest = 0;

  async function ask() {
    const turn = ++latest;
    const body = values();
    for (const name of LISTS) body[name] = lines(body[name]);
    const shown = await call("POST", "explain", { body }).then(verdict, problemBox);
    if (turn === latest) fill(answer, shown);
  }

  function submit() {
    remember(values());
    ask();
  }

  if (given.target) await ask();
  const open = [...LISTS, "scope", "in_tenant"].some((name) => given[name]);
  return [
    pageHeader("Explain", { about: "Why can or can't this user do that? The policy in force answers, step by step." }),
    form(
      submit,
      { class: "card stack" },
      el("div", { class: "fields compact" }, question, suggestions(controls.user, placeOf("users", given.tenant))),
      el("details", { open }, el("summary", {}, "More about the request"), el("div", { class: "fields" }, details)),
      el("div", {}, submitButton("Explain")),
    ),
    answer,
  ];
}

/** A step is a line such as `3. user: ana`, and the indented lines after it. */
function verdict({ allowed, reason, steps }) {
  const list = el("dl", { class: "steps" });
  for (const line of steps) {
    const [, title, rest] = line.match(/^(\d+\. \w+):\s*(.*)$/) ?? [];
    if (title) list.append(el("div", {}, el("dt", {}, title), rest && el("dd", {}, prose(rest))));
    else list.lastChild?.append(el("dd", { class: /^ {4}/.test(line) && "nested" }, prose(line.trim())));
  }
  const heading = allowed ? "Allowed" : ["Refused ", el("code", {}, reason)];
  return el("section", { class: `card verdict ${allowed ? "good" : "bad"}` }, el("h2", {}, heading), list);
}
