// An entry's fields on cards: controls for those that may be changed, and plain values for the rest.

import { el, field, form, muted, submitButton } from "../lib/dom.js";
import { linkTo } from "../lib/router.js";
import { listed, same } from "../lib/values.js";
import { COLLECTIONS } from "./collections.js";

/** `changes()` has only the fields that were altered, so saving leaves the others exactly as they were written. */
export function entryFields(cards, fields, editable, place) {
  const controls = [];

  function draw({ name, label, kind, hint }) {
    const value = fields[name];
    if (!editable.includes(name)) return listed(value).length > 0 && field(label, kind.view(value), undefined, kind);
    const { node, read } = kind.edit(value, place);
    controls.push({ name, read, initial: read() });
    return field(label, node, hint, kind);
  }

  const drawn = cards.map((card) => card.map(draw).filter(Boolean)).filter((card) => card.length > 0);
  const altered = () => controls.filter(({ read, initial }) => !same(read(), initial));
  return {
    nodes: drawn.map((card) => el("div", { class: "card fields" }, card)),
    isEditable: controls.length > 0,
    changes: () => Object.fromEntries(altered().map(({ name, read }) => [name, read()])),
  };
}

export const crumbs = (place) => [
  place.tenant && `Tenant ${place.tenant} / `,
  el("a", { href: linkTo(place) }, COLLECTIONS[place.collection].title),
];

export function saveForm(save, place, nodes) {
  const cancel = el("a", { class: "button", href: linkTo(place) }, "Cancel");
  const note = muted("You will see who gains and loses what before anything is saved.");
  return form(save, {}, nodes, el("div", { class: "save-bar" }, submitButton("Review changes"), cancel, note));
}
