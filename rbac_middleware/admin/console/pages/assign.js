// Gives one role to many people, or takes it from them, in one change.

import { confirmChange } from "../components/confirm-change.js";
import { ZONE, endPicker, itemOf } from "../components/end-dates.js";
import { crumbs, saveForm } from "../components/entry-form.js";
import { fates, idOf, namesNotice } from "../components/fates.js";
import { idList } from "../components/id-list.js";
import { holdingOf, suggestions } from "../components/role-picker.js";
import { pageHeader } from "../components/shell.js";
import { pathOf } from "../lib/api.js";
import { announce, el, field, input, select } from "../lib/dom.js";
import { go, guardLeaving, link, linkTo } from "../lib/router.js";
import { counted } from "../lib/values.js";
import { may } from "../lib/viewer.js";

const TITLE = "Give or take a role";
const WAYS = {
  give: { verb: "Give", done: "Gave", toward: "to", skipping: (role) => `with ${role} already` },
  take: { verb: "Take", done: "Took", toward: "from", skipping: (role) => `whose own roles do not list ${role}` },
};

export const assignLink = ({ tenant }, role) =>
  el("a", { class: "button", href: link("users", { tenant, assign: "yes", role }) }, role ? "Give or take" : TITLE);

export function assignPage(place, given) {
  const ways = Object.entries(WAYS).map(([name, { verb }]) => [name, `${verb} the role`]);
  const way = select(ways, "give", { onchange: adapt });
  const role = input({ value: given, required: true, pattern: ".*\\S.*", "data-first": !given });
  const scope = input({ placeholder: "Optional" });
  const people = idList(place);
  const create = el("input", { type: "checkbox", role: "switch" });
  const end = endPicker(undefined, "the role");
  const endHint = `This replaces the end date of anyone who has the role already. Your time zone is ${ZONE}.`;
  const endField = field("End date", end.node, endHint);
  const createField = field("Create unknown users", create, "Otherwise one unknown id stops the whole change.");
  const problems = el("div");

  function adapt() {
    endField.hidden = endField.disabled = way.value === "take";
    createField.hidden = way.value === "take" || !may("create", place);
  }

  async function save() {
    const [holding, users] = [holdingOf(role.value, scope.value), await people.read()];
    if (users === null) return;
    const takes = way.value === "take";
    const order = takes ? { take: holding } : { give: itemOf(holding, end.read()), create: create.checked };
    const path = pathOf({ ...place, collection: "assignments" });
    const request = { method: "POST", path, body: { ...order, users } };
    const { verb, done, toward, skipping } = WAYS[way.value];
    const title = `${verb} ${holding} ${toward} ${counted(users.length, "user")}?`;
    const lead = (preview) => {
      const changed = new Set(preview.entries.map((key) => idOf(key)));
      const skipped = users.filter((id) => !changed.has(id));
      const skips = `Skips ${counted(skipped.length, "user")} ${skipping(holding)}`;
      return [fates(preview, { only: ["created"] }), namesNotice(skips, skipped, takes ? "warn" : "")];
    };
    const wording = { title, verb, lead, listsEntries: true, tone: takes ? "danger" : "" };
    const made = await confirmChange(request, problems, wording);
    if (made) {
      await go(linkTo(place));
      announce(`${done} ${holding} ${toward} ${counted(made.entries.length, "user")}.`);
    }
  }

  adapt();
  guardLeaving(() => people.box.isConnected && people.box.value.trim() !== "");
  const offers = suggestions(role, { ...place, collection: "roles" }, (_, grantable) => grantable);
  const scopeField = field("Scope", scope, "The role in any other scope stays as it is.");
  const usersHint = "Up to 1,000 ids: one a line, with commas between them, or as cells of a spreadsheet.";
  const usersField = field("Users", people.box, usersHint, { wide: true });
  const cards = [
    [field("Change", way), field("Role", role), scopeField, offers],
    [usersField, people.node, endField, createField],
  ];
  return [
    pageHeader(TITLE, { above: crumbs(place), about: "For many people at once. It changes all of them, or none." }),
    problems,
    saveForm(save, place, cards.map((card) => el("div", { class: "card fields" }, card))),
  ];
}
