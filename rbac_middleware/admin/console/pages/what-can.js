// What can this user do? Targets against actions, as a page of its own and on the user's.

import { ability, answerCard, broughtText, caveats, foot, notes } from "../components/answers.js";
import { problemBox } from "../components/problem.js";
import {
  boxesFrom,
  fieldRow,
  instantOf,
  moreFields,
  queryForm,
  signInFields,
  timeField,
} from "../components/query-form.js";
import { suggestions } from "../components/role-picker.js";
import { pageHeader } from "../components/shell.js";
import { addressOf, get } from "../lib/api.js";
import { el, field, fill, muted, select, table, time } from "../lib/dom.js";
import { lines } from "../lib/values.js";
import { mayOpen, placeOf, viewer } from "../lib/viewer.js";

const DEEPEST_INDENT = 4;
const HOW_TO_READ =
  "A row covers its target and all beneath it, unless a row under it says otherwise. * stands for any other name. " +
  "A target with no row is refused.";

export function whatCanPage(given) {
  const box = boxesFrom(given);
  const user = box("user", { required: true, "data-first": !given.user });
  const tenant = viewer.has_tenants && viewer.master && box("tenant", { placeholder: viewer.tenant });
  const fields = [
    fieldRow(
      field("User", user),
      tenant && [field("Of the tenant", tenant), suggestions(tenant, { collection: "tenants" })],
      suggestions(user, placeOf("users", given.tenant)),
    ),
    moreFields(
      "More about the user",
      given.at || given.roles || given.groups,
      signInFields(given),
      timeField(box),
    ),
  ];
  const answer = ({ user: name, tenant: home, roles, groups, at }) => {
    const supposed = roles || groups ? { roles: lines(roles), groups: lines(groups) } : null;
    return access(placeOf("users", home), name, { title: `Access of ${name}`, supposed, at: instantOf(at) });
  };
  return [
    pageHeader("What can", { about: "All that one user can do, with the exceptions." }),
    queryForm({ verb: "Show access", fields, answer, atOnce: given.user }),
  ];
}

/** For a user's page. It fills itself in later, and stays empty if the user is not in force or its roles are hidden. */
export function accessCard(place, name) {
  if (!mayOpen("what-can")) return null;
  const slot = el("div", { class: "later" });
  const failed = (problem) => ![403, 404].includes(problem.status) && problemBox(problem);
  access(place, name, { title: "Access" }).catch(failed).then((shown) => fill(slot, shown));
  return slot;
}

/** Each of a user's sign-ins has its own table. They cannot be merged, since one of them may bring a deny. */
async function access(place, name, { title, supposed, at }) {
  const { path, query } = addressOf(place, name, "/access");
  const queryFor = (brought) => ({ ...query, at, role: brought?.roles, group: brought?.groups });
  const first = await get(path, queryFor(supposed));
  const ways = supposed ? [supposed] : [...first.sign_ins, null];
  const options = ways.map((each, number) => [number, each ? `With ${broughtText(each)}` : "With its own roles alone"]);
  const menu = select(options, 0, { onchange: show });
  const content = el("div");

  async function show() {
    const { value } = menu;
    fill(content, foot(muted("Working it out…")));
    const found = supposed || !ways[value] ? Promise.resolve(first) : get(path, queryFor(ways[value]));
    const shown = await found.then(abilities, (problem) => foot(problemBox(problem)));
    if (value === menu.value) fill(content, shown);
  }

  await show();
  const facts = [
    "last_sign_in" in first && el("p", {}, muted("Last sign-in: "), lastSignIn(first.last_sign_in)),
    ways.length > 1 && el("label", { class: "row" }, muted("Signed in"), menu),
  ];
  return answerCard(
    { title, name: "access", request: () => ({ path, query: queryFor(ways[menu.value]) }) },
    el("div", { class: "facts" }, facts),
    content,
    notes([HOW_TO_READ, ...first.notes]),
  );
}

const lastSignIn = (event) =>
  event ? [time(event.time), " ", event.ip && muted(`from ${event.ip}`)] : "none on record";

function abilities({ actions, rows, warnings }) {
  const row = ({ target, depth, actions: cells }) =>
    el(
      "tr",
      {},
      el("th", { scope: "row", class: `mono depth-${Math.min(depth, DEEPEST_INDENT)}` }, target),
      actions.map((action) => el("td", { "data-action": action }, ability(cells[action]))),
    );
  const body = el("tbody", {}, rows.map(row));
  return [
    caveats(warnings),
    rows.length > 0 && table(["Target", ...actions], body, { class: "cells abilities" }),
    rows.length === 0 && foot(muted(warnings.length ? "There is no access to show." : "No access to anything.")),
  ];
}
