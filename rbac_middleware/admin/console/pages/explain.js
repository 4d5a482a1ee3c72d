// Why can or can't this user...? Asks the policy about one request, and shows each step of its decision.

import {
  actionMenu,
  boxesFrom,
  fieldRow,
  lineBox,
  moreFields,
  queryForm,
  signInFields,
} from "../components/query-form.js";
import { suggestions } from "../components/role-picker.js";
import { pageHeader } from "../components/shell.js";
import { outcome, stepList, verdictCard } from "../components/verdict.js";
import { call } from "../lib/api.js";
import { el, field } from "../lib/dom.js";
import { lines } from "../lib/values.js";
import { placeOf, viewer } from "../lib/viewer.js";

const LISTS = ["roles", "groups", "limited_to", "fields"];

export function explainPage(given) {
  const box = boxesFrom(given);
  const user = box("user");
  const tenant = viewer.has_tenants && viewer.master && box("tenant", { placeholder: viewer.tenant });
  const limit = field("Limited to", lineBox("limited_to", given), "The roles of an API key. Empty means no limit.");
  const signIn = [...signInFields(given), limit];
  const visitor = el("input", { type: "checkbox", role: "switch", name: "visitor", checked: given.visitor === "true" });
  const follow = () => {
    const lists = signIn.map((each) => each.querySelector("textarea"));
    for (const control of [user, tenant, ...lists].filter(Boolean)) control.disabled = visitor.checked;
  };
  visitor.addEventListener("change", follow);
  follow();
  const fields = [
    fieldRow(
      field("User", user),
      tenant && field("Of the tenant", tenant),
      field("Not signed in", visitor),
      field("Action", actionMenu(given.action || "read")),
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
  const lists = Object.fromEntries(LISTS.map((name) => [name, values[name] ? lines(values[name]) : null]));
  const found = await call("POST", "explain", { body: { ...values, ...lists } });
  return verdictCard(found, outcome(found), stepList(found));
}
