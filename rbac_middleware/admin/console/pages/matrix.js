// The permissions matrix: the app's operations against roles.

import { ability, answerCard, caveats, entryLink, foot, line, notes } from "../components/answers.js";
import { problemBox } from "../components/problem.js";
import { boxesFrom, fieldRow, queryForm } from "../components/query-form.js";
import { suggestions } from "../components/role-picker.js";
import { pageHeader } from "../components/shell.js";
import { get } from "../lib/api.js";
import { button, el, field, fill, muted, table } from "../lib/dom.js";
import { placeOf, viewer } from "../lib/viewer.js";

const ROLES_AT_ONCE = 50;
const HOW_TO_READ = [
  "Each column is someone with that one role and the default roles. Scroll sideways for those that do not fit.",
  "“some” means that it depends on the target, the fields, the address or the scope.",
];

export function matrixPage(given) {
  const box = boxesFrom(given);
  const roles = box("roles", { placeholder: "every role, or some with commas between" });
  const tenant = viewer.has_tenants && viewer.master && box("tenant", { placeholder: "shared roles, no ceiling" });
  const fields = fieldRow(
    field("Roles", roles),
    tenant && [field("In the tenant", tenant), suggestions(tenant, { collection: "tenants" })],
    suggestions(roles, placeOf("roles", given.tenant)),
  );
  return [
    pageHeader("Matrix", { about: "What each role may do in the app." }),
    queryForm({ verb: "Show the matrix", fields, answer, atOnce: true }),
  ];
}

/** A row is an operation and what it needs or, in an app whose routes are not known, a target and an action. */
const labelsOf = (row) => [row.operation ?? row.target, row.needs ?? row.action];

async function answer({ roles, tenant }) {
  const query = { role: roles.split(",").map((name) => name.trim()), tenant };
  const getPage = (after) => get("matrix", { ...query, after, limit: ROLES_AT_ONCE });
  const pages = [await getPage()];
  const [content, status, count] = [el("div"), foot(), muted()];
  const more = button("Show more roles", async () => {
    fill(status, muted("Working it out…"));
    try {
      pages.push(await getPage(pages.at(-1).next));
      draw();
      content.querySelector(".scroll").focus({ preventScroll: true });
      const firstNew = content.querySelectorAll("thead th")[1 + (pages.length - 1) * ROLES_AT_ONCE];
      firstNew?.scrollIntoView({ block: "nearest", inline: "center" });
    } catch (problem) {
      fill(status, problemBox(problem), more);
    }
  });

  function draw() {
    fill(content, caveats(pages[0].warnings), grid(pages, placeOf("roles", tenant).tenant));
    const [shown, hasMore] = [pages.flatMap((page) => page.roles).length, pages.at(-1).next !== null];
    fill(count, hasMore && "the first ", shown, shown === 1 ? " role" : " roles");
    fill(status, hasMore && more);
  }

  draw();
  const request = () => ({ path: "matrix", query });
  const title = ["Permissions ", count];
  return answerCard({ title, label: "Permissions", name: "matrix", request }, content, status, notes(HOW_TO_READ));
}

/** Each page has more columns. Its rows are found by their labels, since the policy may change between pages. */
function grid(pages, tenant) {
  const [{ rows }] = pages;
  if (rows.length === 0) return foot(muted("There are no routes or rules to show."));
  const keyOf = (row) => JSON.stringify(labelsOf(row));
  const columns = pages.flatMap((page) => {
    const byKey = new Map(page.rows.map((row) => [keyOf(row), row.roles]));
    return page.roles.map((name) => [entryLink("roles", tenant, name), (row) => byKey.get(keyOf(row))?.[name]]);
  });
  if ("visitors" in rows[0]) columns.push(["(visitors)", (row) => row.visitors]);
  const draw = (row) => {
    const [what, needs] = labelsOf(row);
    const head = el("th", { scope: "row" }, el("div", { class: "mono" }, what), line(muted(needs)));
    return el("tr", {}, head, columns.map(([, cell]) => el("td", {}, ability(cell(row) ?? "unknown"))));
  };
  const headings = ["operation" in rows[0] ? "Operation" : "Target", ...columns.map(([heading]) => heading)];
  const node = table(headings, el("tbody", {}, rows.map(draw)), { class: "cells matrix" });
  return Object.assign(node, { tabIndex: 0 }); // so that the keyboard can scroll it
}
