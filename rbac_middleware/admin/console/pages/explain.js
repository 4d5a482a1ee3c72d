// Why can or can't this user...? Asks the policy about one request, and shows each step of its decision.

import { boxesFrom, fieldRow, lineBox, moreFields, queryForm, signInFields } from "../components/query-form.js";
import { suggestions } from "../components/role-picker.js";
import { pageHeader } from "../components/shell.js";
import { call } from "../lib/api.js";
import { el, field, prose, select } from "../lib/dom.js";
import { lines } from "../lib/values.js";
import { placeOf, viewer } from "../lib/viewer.js";

const LISTS = ["roles", "groups", "fields"];

export function explainPage(given) {
  const box = boxesFrom(given);
  const user = box("user");
  const tenant = viewer.has_tenants && viewer.master && box("tenant", { placeholder: viewer.tenant });
  const signIn = signInFields(given);
  const visitor = el("input", { type: "checkbox", role: "switch", name: "visitor", checked: given.visitor === "true" });
  const follow = () => {
    const lists = signIn.map((each) => each.querySelector("textarea"));
    for (const control of [user, tenant, ...lists].filter(Boolean)) control.disabled = visitor.checked;
  };
  visitor.addEventListener("change", follow);
  follow();
  const actions = viewer.actions.map((name) => [name, name]);
  const fields = [
    fieldRow(
      field("User", user),
      tenant && field("Of the tenant", tenant),
      field("Not signed in", visitor),
      field("Action", select(actions, given.action ?? "read", { name: "action" })),
      field("Target", box("target", { required: true, class: "mono", placeholder: "product/path" })),
      field("From the address", box("ip", { class: "mono", placeholder: "unknown" })),
      suggestions(user, placeOf("users", given.tenant)),
    ),
    moreFields(
      "More about the request",
      [...LISTS, "scope", "in_tenant"].some((name) => given[name]),
      signIn,
      field("Fields", lineBox("fields", given), "One a line. Empty means the whole object."),
      field("Scope", box("scope", { class: "mono" })),
      viewer.has_tenants && field("Tenant of the target", box("in_tenant")),
    ),
  ];
  return [
    pageHeader("Explain", { about: "Why can or can't this user do that? The policy in force answers, step by step." }),
    queryForm({ verb: "Explain", fields, answer, atOnce: given.target }),
  ];
}

async function answer(values) {
  if (!["user", "roles", "groups", "visitor"].some((name) => values[name])) {
    const advice = "Name a user, or a role or group under “More about the request”, or switch on “Not signed in”.";
    return el("div", { class: "notice warn", role: "alert" }, el("strong", {}, "Who is asking?"), el("p", {}, advice));
  }
  const lists = Object.fromEntries(LISTS.map((name) => [name, lines(values[name])]));
  return verdict(await call("POST", "explain", { body: { ...values, ...lists } }));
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
