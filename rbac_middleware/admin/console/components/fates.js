// What a change would do to users as a whole, for the top of its preview.

import { el, foldedChips } from "../lib/dom.js";
import { counted } from "../lib/values.js";

const TITLES = {
  deleted: (users) => `Deletes ${users}`,
  lose_password: (users) => `Loses the password of ${users} for good: no undo brings it back`,
  enabled: (users) => `Enables ${users}`,
  created: (users) => `Creates ${users}, with no password`,
};

/** A user's id, from its entry's key. A tenant's user keeps the tenant's name with `withTenant`. */
export function idOf(key, withTenant) {
  const [, tenant, id] = key.match(/^(?:tenants\/([^/]+)\/)?users\/(.*)$/s);
  return tenant && withTenant ? `${id} of ${tenant}` : id;
}

export const namesNotice = (title, names, tone = "") =>
  names.length > 0 &&
  el("section", { class: `notice ${tone}`, "aria-label": title }, el("strong", {}, title), foldedChips(names));

export function fates({ users }, { only = Object.keys(TITLES), withTenant } = {}) {
  return only.map((fate) => {
    const names = users[fate].map((key) => idOf(key, withTenant));
    return namesNotice(TITLES[fate](counted(names.length, "user")), names, fate === "lose_password" ? "bad" : "warn");
  });
}
