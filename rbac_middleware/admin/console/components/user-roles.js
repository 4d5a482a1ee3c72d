// A user's roles: in an order, of which the first is the primary one, and each with or without an end.

import { badge, button, el, fill, iconButton, moveButtons } from "../lib/dom.js";
import { listed } from "../lib/values.js";
import { endPicker, hasEnded, itemOf, termLabel, termOf } from "./end-dates.js";
import { holdingBoxes } from "./role-picker.js";

export function userRolesEditor(value, { tenant, fixedRoles = [] }) {
  const list = el("ol", { class: "terms" });
  const rows = new WeakMap();
  const all = () => [...list.children].map((node) => rows.get(node));
  const holds = (role) => all().some((row) => row.role === role);
  const keep = (name, grantable) => grantable && !holds(name);
  const boxes = holdingBoxes({ collection: "roles", tenant }, { noun: "Role", add, keep });
  const endSlot = el("div");
  let newEnd;

  function append(item) {
    const { role, until } = termOf(item);
    const [end, rank] = [endPicker(until, role, refresh), el("span")];
    const remove = () => {
      node.remove();
      refresh();
      adder.focus();
    };
    const isFixed = fixedRoles.includes(role); // the viewer may move it, but not take it or change its end
    const tools = [moveButtons(() => node, role, refresh), !isFixed && iconButton("×", `Remove ${role}`, remove)];
    const name = el("div", { class: "name" }, el("span", {}, isFixed ? termLabel(item) : role), rank);
    const node = el("li", {}, name, isFixed ? el("div") : end.node, el("div", { class: "tools" }, tools));
    const read = () => (end.read() === until ? item : itemOf(role, end.read()));
    rows.set(list.appendChild(node), { role, end, rank, read });
  }

  function refresh() {
    const primary = all().find(({ end }) => !hasEnded(end.read()));
    for (const row of all()) fill(row.rank, row === primary && all().length > 1 && badge("Primary", "info"));
    boxes.name.setCustomValidity(holds(boxes.read()) ? "The user has this role. Change its end date above." : "");
  }

  function reset() {
    newEnd = endPicker(undefined, "the role to add");
    fill(endSlot, newEnd.node);
    refresh();
  }

  function add() {
    if (!boxes.name.reportValidity() || !newEnd.isValid()) return;
    if (boxes.read()) {
      append(itemOf(boxes.read(), newEnd.read()));
      boxes.clear();
      reset();
    }
    boxes.name.focus();
  }

  /** What is typed counts even before Add is pressed, so that saving never drops it. */
  function read() {
    const items = all().map((row) => row.read());
    if (boxes.read()) items.push(itemOf(boxes.read(), newEnd.read()));
    return items.length ? items : null;
  }

  listed(value).forEach(append);
  reset();
  const adder = button("Add", add);
  const adding = el("div", { class: "row adding", oninput: refresh }, boxes.nodes, endSlot, adder);
  return { node: el("div", {}, list, adding), read };
}
