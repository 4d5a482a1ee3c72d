// Reads an entry's values, in any form that a role file allows. Nothing fails: an entry in conflict may hold anything.

const SHORT_FORMS = { groups: "roles", networks: "addresses" };

export const isMapping = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export const listed = (value) => (value == null ? [] : [value].flat());

export const asText = (value) => (typeof value === "object" && value ? JSON.stringify(value) : String(value ?? ""));

export const names = (value) => listed(value).map(asText);

export const lines = (value) =>
  names(value)
    .flatMap((text) => text.split("\n"))
    .map((line) => line.trim())
    .filter(Boolean);

export const isOn = (value, byDefault = false) =>
  value == null ? byDefault : /^(true|yes|on)$/i.test(asText(value).trim());

export const isPlan = (role) => isOn(role?.ceiling_only);

/** Whether an item of `roles` has an end date. */
export const isTerm = (item) => isMapping(item) && same(Object.keys(item).sort(), ["role", "until"]);

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** An entry as a mapping of fields. A group or a network may be written as a bare list. */
export function fieldsOf(collection, entry) {
  return isMapping(entry) ? entry : entry == null ? {} : { [SHORT_FORMS[collection] ?? "entry"]: entry };
}

/** Rules as a list of one-key mappings: the form that keeps their order and lets a target repeat. */
export const asRules = (pairs) => pairs.map(([target, words]) => ({ [target]: words }));

/** Any field's value, as lines for people. */
export function describe(value) {
  const pairs = (mapping, above = "") =>
    Object.entries(mapping).flatMap(([key, each]) =>
      isMapping(each) ? pairs(each, `${above}${key} `) : `${above}${key}: ${names(each).join(", ")}`,
    );
  const term = ({ role, until }) => `${asText(role)} until ${asText(until)}`;
  return listed(value).flatMap((item) => (isTerm(item) ? term(item) : isMapping(item) ? pairs(item) : lines(item)));
}

/** A listed item's fields. Its rules come from the lists beside the entry, since JavaScript reorders keys. */
export function fieldsOfItem(collection, item) {
  const fields = { ...fieldsOf(collection, item.entry) };
  for (const name of ["permissions", "overrides"]) {
    if (name in fields && item[name]) fields[name] = asRules(item[name]);
  }
  return fields;
}
