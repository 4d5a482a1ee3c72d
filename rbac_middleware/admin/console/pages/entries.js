// The list of a collection's entries.

import { COLLECTIONS, badgesOf } from "../components/collections.js";
import { listing, searchBox } from "../components/listing.js";
import { pageHeader } from "../components/shell.js";
import { get, pathOf } from "../lib/api.js";
import { el, select } from "../lib/dom.js";
import { go, link, linkTo } from "../lib/router.js";
import { fieldsOfItem } from "../lib/values.js";
import { isPerTenant, may, mayRead, viewer } from "../lib/viewer.js";
import { assignLink, assignPage } from "./assign.js";

export async function entriesPage(place, { q, assign, role }) {
  const isUsers = place.collection === "users";
  if (isUsers && assign) return assignPage(place, role);
  const { title, noun, about, columns } = COLLECTIONS[place.collection];
  let mayAssign = may("update", place);
  const row = (item) => {
    mayAssign ||= item.editable.includes("roles"); // `me` omits rights to one field or in one scope
    const fields = fieldsOfItem(place.collection, item);
    return el(
      "tr",
      {},
      el("th", { scope: "row" }, el("a", { href: linkTo(place, item.name) }, item.name)),
      Object.values(columns).map((column) => el("td", {}, column(fields))),
      el("td", { class: "end" }, badgesOf(item, fields)),
    );
  };
  const list = await listing({
    filters: [searchBox(`Search ${title.toLowerCase()}`, q)],
    beside: await tenantPicker(place),
    headings: ["Name", ...Object.keys(columns), el("span", { class: "unseen" }, "Status")],
    load: (query) => get(pathOf(place), query),
    row,
    empty: `There are no ${title.toLowerCase()} yet.`,
  });
  const href = link(place.collection, { tenant: place.tenant, new: "yes" });
  const actions = [
    isUsers && mayAssign && viewer.may_grant && assignLink(place),
    may("create", place) && el("a", { class: "button primary", href }, `New ${noun}`),
  ];
  return [pageHeader(title, { above: place.tenant && `Tenant ${place.tenant}`, about, actions }), list];
}

/** The menu has only the first page of tenants. The others are reached from the Tenants page, which has a search. */
async function tenantPicker({ collection, tenant = "" }) {
  if (!isPerTenant(collection) || !viewer.master) return null;
  const { items } = mayRead("tenants") ? await get("tenants", { limit: 200 }) : { items: [] };
  const known = new Set([...items.map(({ name }) => name), viewer.tenant, tenant]);
  const options = [...known].filter((name) => name && name !== "*").map((name) => [name, name]);
  if (collection !== "users") options.unshift(["", "Shared by all tenants"]);
  const onchange = async ({ target }) => {
    await go(link(collection, { tenant: target.value }));
    document.getElementById("tenant")?.focus();
  };
  return el("label", { class: "row" }, "Tenant", select(options, tenant, { id: "tenant", onchange }));
}
