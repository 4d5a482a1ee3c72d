// The kinds of field. `view` shows a value. `edit` gives `{node, read}`, where reading null removes the field.

import { chips, el, input, select } from "../lib/dom.js";
import { asText, isMapping, isOn, lines, listed, names } from "../lib/values.js";
import { termLabel } from "./end-dates.js";
import { holdingsEditor } from "./role-picker.js";
import { gridEditor, gridView } from "./rule-grid.js";
import { userRolesEditor } from "./user-roles.js";

const paragraph = (text) => el("p", {}, text);

function textarea(value, attributes) {
  const rows = Math.min(Math.max(lines(value).length + 1, 3), 12);
  return el("textarea", { class: "mono", rows, spellcheck: "false", ...attributes }, lines(value).join("\n"));
}

export const text = (placeholder) => ({
  view: (value) => paragraph(asText(value)),
  edit(value) {
    const node = input({ value: asText(value), placeholder });
    return { node, read: () => node.value.trim() || null };
  },
});

export const toggle = (byDefault) => ({
  view: (value) => paragraph(isOn(value) ? "Yes" : "No"),
  edit(value) {
    const node = el("input", { type: "checkbox", role: "switch", checked: isOn(value, byDefault) });
    return { node, read: () => node.checked };
  },
});

export const lineList = (placeholder) => ({
  view: (value) => el("pre", {}, lines(value).join("\n")),
  edit(value) {
    const node = textarea(value, { placeholder });
    // A block of text may have comments, which the server skips. A list's items may not.
    const read = () => (node.value.includes("#") ? `${node.value}\n` : lines(node.value));
    return { node, read: () => (node.value.trim() ? read() : null) };
  },
});

export const holdings = (collection, noun, { withPlans } = {}) => ({
  view: (value) => chips(names(value)),
  edit(value, place) {
    const from = { collection, tenant: collection === "roles" ? place.tenant : null };
    return holdingsEditor(value, from, { noun, withPlans, fixed: collection === "roles" ? place.fixedRoles : [] });
  },
});

export const terms = { wide: true, view: (value) => chips(listed(value).map(termLabel)), edit: userRolesEditor };

export const rules = (options) => ({ wide: true, view: gridView, edit: (value) => gridEditor(value, options) });

const LOCKS = { open: "Tenants may replace it", locked: "Locked", except: "Locked, except for overrides at…" };
const lockOf = (value) => (isMapping(value) ? "except" : isOn(value) ? "locked" : "open");

export const lock = {
  view: (value) => paragraph(LOCKS[lockOf(value)].replace("…", ` ${names(value.except).join(", ")}`)),
  edit(value) {
    const paths = textarea(value?.except, { "aria-label": "Paths that tenants may override" });
    const onchange = () => {
      paths.hidden = choice.value !== "except";
    };
    const choice = select(Object.entries(LOCKS), lockOf(value), { "aria-label": "Lock", onchange });
    onchange();
    const read = () => ({ open: null, locked: true, except: { except: lines(paths.value) } })[choice.value];
    return { node: el("div", { class: "stack tight" }, choice, paths), read };
  },
};
