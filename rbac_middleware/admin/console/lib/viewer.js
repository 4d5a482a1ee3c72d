// Who is looking, and what they may do. This only decides what to show: the API checks every request.

import { get } from "./api.js";

const OF_TENANT = ["roles", "users", "groups"];
const NEEDS = new Map([
  ["who-can", ["explain"]],
  ["what-can", ["explain", "users"]],
  ["matrix", ["explain", "roles"]],
]);

export const viewer = {};

export async function loadViewer() {
  Object.assign(viewer, await get("me"));
}

export const isPerTenant = (collection) => viewer.has_tenants && OF_TENANT.includes(collection);

/** Only the master tenant has a choice of tenant. Where there are tenants, every user is in one. */
export function placeOf(collection, wanted) {
  if (!isPerTenant(collection)) return { collection };
  if (!viewer.master) return { collection, tenant: viewer.tenant };
  return { collection, tenant: wanted || (collection === "users" ? viewer.tenant : undefined) };
}

export function may(action, { collection, tenant }) {
  return viewer.can[tenant ? `tenant_${collection}` : collection]?.includes(action) ?? false;
}

export const mayRead = (collection) => may("read", placeOf(collection));

/** A page needs `read` on the collection or report of its own name, unless `NEEDS` says otherwise. */
export const mayOpen = (page) => (NEEDS.get(page) ?? [page]).every(mayRead);
