// Who can do this? Lists the users, groups and roles that can, each with the rules that allow it.

import { ability, answerCard, entryLink, line } from "../components/answers.js";
import { getPeople, peopleTable } from "../components/people-table.js";
import {
  actionMenu,
  boxesFrom,
  fieldRow,
  instantOf,
  moreFields,
  queryForm,
  timeField,
} from "../components/query-form.js";
import { suggestions } from "../components/role-picker.js";
import { pageHeader } from "../components/shell.js";
import { get } from "../lib/api.js";
import { el, field, fill, muted, newId, select } from "../lib/dom.js";
import { viewer } from "../lib/viewer.js";

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const KINDS = [["", "Everyone"], ["user", "Users"], ["group", "Groups"], ["role", "Roles"]];

export function whoCanPage(given) {
  const box = boxesFrom(given);
  const action = actionMenu(given.action || "read", METHODS);
  const target = box("target", { required: true, class: "mono", "data-first": !given.target });
  const offers = el("datalist", { id: newId() });
  const follow = () => {
    const isUrl = METHODS.includes(action.value);
    target.placeholder = isUrl ? "/path/in/the/app" : "product/path, or a pattern";
    target.setAttribute("list", isUrl ? "" : offers.id);
  };
  action.addEventListener("change", follow);
  follow();
  target.addEventListener("focus", () => offerTargets(offers), { once: true });
  const tenant = viewer.has_tenants && viewer.master && box("tenant", { placeholder: "every tenant" });
  const fields = [
    fieldRow(
      field("Action", action),
      field("Target", target),
      field("Among", select(KINDS, given.kind, { name: "kind" })),
      tenant && [field("Of the tenant", tenant), suggestions(tenant, { collection: "tenants" })],
      offers,
    ),
    moreFields(
      "More about the request",
      given.at || given.in_tenant,
      timeField(box),
      viewer.has_tenants && field("Tenant of the target", box("in_tenant"), "Empty means each one's own."),
    ),
  ];
  return [
    pageHeader("Who can", { about: "Everyone who can do something, and the rules that let them." }),
    queryForm({ verb: "Find who can", fields, answer, atOnce: given.target }),
  ];
}

async function offerTargets(list) {
  const { products, routes } = await get("targets").catch(() => ({ products: [], routes: [] }));
  const patterns = routes.flatMap(({ requirements }) => requirements.map(({ pattern }) => pattern));
  fill(list, [...new Set([...products, ...patterns])].sort().map((value) => value && el("option", { value })));
}

async function answer(values) {
  const request = { path: "who-can", query: { ...values, at: instantOf(values.at) } };
  const first = await getPeople(request);
  const needs = first.needs.map((each, place) => [place > 0 && " and ", el("code", {}, each)]);
  const title = first.route ? [el("code", {}, first.route), muted(" needs "), needs] : needs;
  const cells = (found) => [ability(found.can), found.grounds.map((each) => ground(found, each))];
  return answerCard(
    { title, label: "Who can", name: "who-can", request: () => request },
    peopleTable(request, first, { headings: ["Can", "Allowed by"], cells, empty: "Nobody was found who can." }),
  );
}

function ground({ tenant, kind, name }, { through, role, capability, rule, source }) {
  const isOwnRule = kind === "role" && name === role && !capability;
  return el(
    "div",
    { class: "ground" },
    !isOwnRule &&
      line(
        through && [entryLink("roles", tenant, through), muted(" inherits ")],
        entryLink("roles", tenant, role),
        capability && [muted(" has the capability "), entryLink("capabilities", "", capability)],
      ),
    line(el("code", { title: source }, rule)),
  );
}
