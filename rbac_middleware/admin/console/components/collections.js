// What each collection is called, the columns of its list, and the fields of its entries, card by card.

import { badge, chips, el, muted } from "../lib/dom.js";
import { asText, counted, describe, isMapping, isOn, isPlan, isTerm, lines, listed, names } from "../lib/values.js";
import { viewer } from "../lib/viewer.js";
import { ZONE, termLabel } from "./end-dates.js";
import { holdings, lineList, lock, rules, terms, text, toggle } from "./field-kinds.js";

const CHIPS_SHOWN = 6;

const roleList = holdings("roles", "Role");
const displayName = { name: "name", label: "Display name", kind: text() };
const description = { name: "description", label: "Description", kind: text() };
const enabled = (hint) => ({ name: "enabled", label: "Enabled", kind: toggle(true), hint });
const filter = {
  name: "source_ip_filter",
  label: "Address filter",
  kind: lineList("allow 10.0.0.0/8"),
  hint: "Write `allow` or `deny`, then an address, a CIDR or a network. The first match decides. Empty allows any.",
};
const roles = {
  name: "roles",
  label: "Roles",
  kind: { ...roleList, wide: true },
  hint: "With a scope, such as `emea/sales`, a role counts only there and beneath it.",
};
const userRoles = {
  ...roles,
  kind: terms,
  hint: `The first is the primary role. ${roles.hint} Your time zone is ${ZONE}.`,
};
const isShared = ({ tenant }) => viewer.has_tenants && !tenant;

export const OVERRIDES = {
  name: "overrides",
  label: "Overrides",
  kind: rules({ canDeny: false, noun: "override" }),
  hint: "An override sets the actions on a target, in place of what the roles grant. The most specific one counts.",
};

const ROLE_CARDS = [
  [displayName, description, enabled()],
  [
    {
      name: "permissions",
      label: "Permissions",
      kind: rules({ canDeny: true, noun: "rule" }),
      hint:
        "From the top, the first rule that allows or denies an action decides. A target covers all beneath it, " +
        "and may use `*`, `{subject}` and `#field`. An action brings any that the role file says it implies.",
    },
  ],
  [
    { name: "inherits", label: "Inherits", kind: roleList, hint: "Whoever has this role has these too." },
    {
      name: "capabilities",
      label: "Capabilities",
      kind: holdings("capabilities", "Capability"),
      hint: "Reusable sets of rules that only allow.",
    },
  ],
  [OVERRIDES],
  [
    filter,
    { name: "landing_url", label: "Landing URL", kind: text("/home"), hint: "Where its holders start in the app." },
  ],
  [
    { name: "locked", label: "For tenants", kind: lock, applies: isShared },
    {
      name: "ceiling_only",
      label: "Plan",
      kind: toggle(false),
      hint: "A plan can be a tenant's ceiling, and nothing else. Tenants do not see it.",
      applies: isShared,
    },
  ],
];

function some(all) {
  const more = all.length - CHIPS_SHOWN;
  return chips(more > 1 ? [...all.slice(0, CHIPS_SHOWN), `and ${more} more`] : all);
}

/** Every role with an end date is shown, however many others there are. */
function someTerms(items) {
  const shown = items.filter((item, place) => place < CHIPS_SHOWN || isTerm(item));
  const more = items.length - shown.length;
  return chips(more > 1 ? [...shown.map(termLabel), `and ${more} more`] : items.map(termLabel));
}

/** A role with no description is summed up by its first rules. */
function about({ description, name, permissions }) {
  const said = describe(permissions);
  const told = [name, description].map(asText).filter(Boolean).join(" · ");
  return muted(told || said.slice(0, 2).join("; ") + (said.length > 2 ? "; …" : ""));
}

function ruleCount({ permissions, overrides }) {
  const count = listed(permissions).length + listed(overrides).length;
  return count > 0 && el("span", { class: "count" }, counted(count, "rule"));
}

export const COLLECTIONS = {
  roles: {
    title: "Roles",
    noun: "role",
    about: "What each kind of person may do.",
    nameHint: "Its permanent id, with no `@`, `/` or comma.",
    columns: { Description: about, Inherits: (fields) => some(names(fields.inherits)), Rules: ruleCount },
    cards: ROLE_CARDS,
  },
  users: {
    title: "Users",
    noun: "user",
    about: "People and services, and the roles assigned to them.",
    nameHint: "The id that they sign in with.",
    columns: { "Display name": about, Roles: (fields) => someTerms(listed(fields.roles)) },
    cards: [
      [displayName, enabled()],
      [userRoles],
      [filter, { name: "dn", label: "Directory name (DN)", kind: text(), hint: "Set it to sign in through LDAP." }],
    ],
  },
  groups: {
    title: "Groups",
    noun: "group",
    about: "The roles that a directory or identity provider's group brings.",
    nameHint: "Exactly as sign-in gives it.",
    columns: { Roles: (fields) => some(names(fields.roles)) },
    cards: [[roles]],
    body: (fields) => fields.roles ?? [],
  },
  capabilities: {
    title: "Capabilities",
    noun: "capability",
    about: "Reusable sets of rules, for roles to include.",
    nameHint: "Its permanent id, with no `@`, `/` or comma.",
    columns: { Description: about, Rules: ruleCount },
    cards: [
      [description, enabled()],
      [{ name: "permissions", label: "Permissions", kind: rules({ canDeny: false, noun: "rule" }) }],
    ],
  },
  networks: {
    title: "Networks",
    noun: "network",
    about: "Named sets of addresses, for the filters of roles and users.",
    columns: { Addresses: (fields) => some(lines(fields.addresses)) },
    cards: [
      [
        { name: "addresses", label: "Addresses", kind: lineList("10.0.0.0/8"), hint: "One address or CIDR a line." },
        enabled("A disabled network matches in `deny` lines only."),
      ],
    ],
  },
  tenants: {
    title: "Tenants",
    noun: "tenant",
    about: "Accounts with users, roles and groups of their own.",
    nameHint: "`*` stands for every tenant that is not listed.",
    columns: { Ceiling: (fields) => [isOn(fields.master) && badge("Master", "info"), some(names(fields.ceiling))] },
    cards: [
      [
        {
          name: "ceiling",
          label: "Ceiling",
          kind: holdings("roles", "Role", { withPlans: true }),
          hint: "Nobody in the tenant gets more than these roles. `unlimited` sets no ceiling. Empty uses that of `*`.",
        },
        {
          name: "master",
          label: "Master",
          kind: toggle(false),
          hint: "Its subjects reach every other tenant.",
          applies: (_, name) => name !== "*",
        },
      ],
    ],
  },
};

export const keyText = ({ tenant, collection, name }) => `${tenant ? `tenants/${tenant}/` : ""}${collection}/${name}`;

const ORIGINS = { built_in: "Built in", file: "Role file", shared: "Shared" };

export function badgesOf(item, fields) {
  const isLocked = item.shared ? item.shared.locked : isMapping(fields.locked) || isOn(fields.locked);
  return [
    item.conflict && badge("Conflict", "warn"),
    !isOn(fields.enabled, true) && badge("Disabled", "bad"),
    isPlan(fields) && badge("Plan", "info"),
    ORIGINS[item.origin] && badge(ORIGINS[item.origin]),
    item.origin === "store" && item.shared && badge("Own copy", "info"),
    isLocked && badge("Locked"),
  ];
}
