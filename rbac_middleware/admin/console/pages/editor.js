// One entry: to look at, to change, or to create.

import { caveats } from "../components/answers.js";
import { cutOffNotice } from "../components/ceiling.js";
import { COLLECTIONS, OVERRIDES, badgesOf } from "../components/collections.js";
import { crumbs, entryFields, saveForm } from "../components/entry-form.js";
import { holdersCard } from "../components/holders.js";
import { passwordButton } from "../components/password.js";
import { saving } from "../components/saving.js";
import { pageHeader } from "../components/shell.js";
import { addressOf, findItem, get } from "../lib/api.js";
import { button, el, field, input, muted, prose } from "../lib/dom.js";
import { guardLeaving, link } from "../lib/router.js";
import { fieldsOfItem, isOn, isPlan } from "../lib/values.js";
import { may, mayRead, placeOf } from "../lib/viewer.js";
import { assignLink } from "./assign.js";
import { accessCard } from "./what-can.js";

const REPORT_CARDS = { roles: holdersCard, users: accessCard }; // shown beneath the entry's fields

export const editorPage = (place, name) => (name ? existing(place, name) : fresh(place));

const cardsOf = (place, name) =>
  COLLECTIONS[place.collection].cards.map((card) => card.filter(({ applies }) => applies?.(place, name) ?? true));

function fresh(place) {
  const { noun, nameHint } = COLLECTIONS[place.collection];
  const cards = cardsOf(place);
  const { nodes, changes } = entryFields(cards, {}, cards.flat().map(({ name }) => name), place);
  const box = input({ required: true, pattern: ".*\\S.*", "data-first": true });
  nodes[0].prepend(field("Name", box, nameHint));
  const problems = el("div");
  const { create } = saving(place, problems);
  const save = () => create(box.value.trim(), changes());

  guardLeaving(() => box.isConnected && (box.value !== "" || Object.keys(changes()).length > 0));
  return [pageHeader(`New ${noun}`, { above: crumbs(place) }), problems, saveForm(save, place, nodes)];
}

async function existing(place, name) {
  const item = await findItem(place, name);
  const fields = fieldsOfItem(place.collection, item);
  const [cutOff, refused] = await Promise.all([cutOffNotice(place, name), refusalsOf(place, item)]);
  const editable = item.editable.filter((field) => field !== "enabled" || !refused.enabled);
  const { nodes, changes, isEditable } = item.shared?.locked
    ? await lockedSheet(place, item, fields)
    : entryFields(cardsOf(place, name), fields, editable, { ...place, fixedRoles: item.fixed_roles });
  const problems = el("div");
  const { update, remove, passwordSet } = saving(place, problems, { item, fields });
  const form = isEditable && saveForm(() => update(changes, () => form.requestSubmit()), place, nodes);

  guardLeaving(() => problems.isConnected && Object.keys(changes()).length > 0);
  const takesPassword = editable.includes("password_hash") && !fields.dn && !refused.password;
  const actions = [
    related(place, item, fields),
    takesPassword && passwordButton(place, name, passwordSet),
    item.deletable && !refused.delete && deleteButton(item, remove),
  ];
  return [
    pageHeader(name, { above: crumbs(place), badges: badgesOf(item, fields), actions }),
    notices(item, isEditable),
    refusedNotice(refused, fields),
    cutOff,
    problems,
    form || nodes,
    nodes.length === 0 && el("p", { class: "card" }, muted("It has no settings to show.")),
    !isPlan(fields) && REPORT_CARDS[place.collection]?.(place, name), // a plan is a ceiling, which nobody holds
  ];
}

/** A tenant's entry for a locked role holds only the overrides that it adds to the shared one. */
async function lockedSheet(place, item, fields) {
  const isLinked = item.origin === "shared";
  const shared = isLinked ? fields : fieldsOfItem("roles", await findItem({ collection: "roles" }, item.name));
  const before = isLinked ? {} : fields;
  const card = [{ ...OVERRIDES, label: "This tenant's overrides" }];
  const own = entryFields([card], before, item.editable, place);
  return { ...own, nodes: [...entryFields(cardsOf(place), shared, [], place).nodes, ...own.nodes] };
}

function deleteButton({ name, origin, shared }, remove) {
  const [verb, title, done] =
    origin !== "store"
      ? ["Delete the stored entry", `Delete the stored ${name}, and keep the role file's?`, "Deleted the stored"]
      : shared
        ? ["Relink", `Delete this tenant's copy of ${name}, and use the shared role again?`, "Relinked"]
        : ["Delete", `Delete ${name}?`, "Deleted"];
  return button(verb, () => remove({ verb, title, done }), { class: "danger" });
}

/** Why the viewer could not delete, disable or set the password of a user, though its rules allow that. */
async function refusalsOf(place, { name, deletable, editable, origin }) {
  if (place.collection !== "users" || origin !== "store" || !(deletable || editable.length > 0)) return {};
  const { path, query } = addressOf(place, name, "/refusals");
  return get(path, query).catch(() => ({}));
}

function refusedNotice(refused, { enabled }) {
  const toggle = isOn(enabled, true) ? "disable it" : "enable it";
  const deeds = { password: "set its password", enabled: toggle, delete: "delete it" };
  const found = Object.keys(deeds).filter((name) => refused[name]);
  if (found.length === 0) return null;
  const all = new Intl.ListFormat("en", { type: "disjunction" }).format(found.map((name) => deeds[name]));
  const reasons = found.map((name) => el("li", {}, el("strong", {}, `To ${deeds[name]}: `), prose(refused[name])));
  return el("details", { class: "notice" }, el("summary", {}, `You cannot ${all}`), el("ul", {}, reasons));
}

function related(place, item, fields) {
  const { collection, tenant } = place;
  const to = (label, page, parameters) => el("a", { class: "button", href: link(page, parameters) }, label);
  const inner = collection === "tenants" && item.name !== "*" ? ["users", "roles", "groups"] : [];
  const asker = !isPlan(fields) && { users: "user", roles: "roles", groups: "groups" }[collection];
  const users = placeOf("users", tenant);
  return [
    item.grantable && asker && may("update", users) && assignLink(users, item.name),
    inner
      .filter((each) => may("read", { collection: each, tenant: item.name }))
      .map((each) => to(`Its ${each}`, each, { tenant: item.name })),
    asker && mayRead("explain") && to("Explain access", "explain", { [asker]: item.name, tenant }),
    mayRead("revisions") &&
      item.origin === "store" &&
      to("Its history", "revisions", { collection, tenant, name: item.name }),
  ];
}

function notices({ conflict, origin, shared, withheld }, isEditable) {
  const hidden = withheld.filter((name) => name !== "password_hash").map((name) => `\`${name}\``);
  const note = noteOn(origin, shared, isEditable);
  return [
    conflict &&
      el(
        "div",
        { class: "notice warn" },
        el("strong", {}, "What is stored under this name is not in force"),
        el("ul", {}, conflict.map((each) => el("li", {}, prose(each)))),
      ),
    note && el("p", { class: "notice" }, prose(note)),
    caveats(hidden.length ? [`You may not read these fields, so they are left out: ${hidden.join(", ")}.`] : []),
  ];
}

function noteOn(origin, shared, isEditable) {
  if (origin === "built_in") return "This role is built in. To build on it, create a role that inherits it.";
  if (origin === "file") return "This comes from the role file, and can be changed only there.";
  if (shared?.locked) {
    const paths = shared.except.map((path) => `\`${path}\``).join(", ");
    return `This shared role is locked. A tenant ${paths ? `may only add overrides in ${paths}` : "cannot change it"}.`;
  }
  if (origin === "store") return shared && "This is the tenant's own copy. Changes to the shared role do not reach it.";
  return isEditable && "This role is shared. Saving gives the tenant its own copy, which no longer follows it.";
}
