// The store's revisions, newest first, and the way back to any of them.

import { keyText } from "../components/collections.js";
import { confirmChange } from "../components/confirm-change.js";
import { difference } from "../components/difference.js";
import { listing, searchBox } from "../components/listing.js";
import { showProblem } from "../components/problem.js";
import { pageHeader } from "../components/shell.js";
import { get } from "../lib/api.js";
import { announce, badge, button, el, muted, time } from "../lib/dom.js";
import { go, link, linkTo } from "../lib/router.js";
import { fieldsOf } from "../lib/values.js";
import { may, viewer } from "../lib/viewer.js";

const EMPTY_STORE = { id: 0 };

export async function historyPage({ q, collection, tenant, name }) {
  const problems = el("div");
  const newest = await newestRevision();

  async function load(query) {
    const page = await get("revisions", { ...query, collection, tenant, name });
    const endsHere = page.next === null && !query.q && !name && newest > 0;
    return endsHere ? { ...page, items: [...page.items, EMPTY_STORE] } : page;
  }

  function row(revision) {
    const { id } = revision;
    const canRestore = id !== newest && may("update", { collection: "revisions" });
    const onclick = () => restore(id, problems).catch((problem) => showProblem(problems, problem));
    const action = canRestore && button("Restore", onclick, { "aria-label": `Restore revision ${id}` });
    return el(
      "tr",
      {},
      el("th", { scope: "row", class: "number" }, id),
      el("td", { class: "grow" }, revision === EMPTY_STORE ? muted("The empty store") : change(revision)),
      el("td", {}, revision !== EMPTY_STORE && author(revision)),
      el("td", { class: "end" }, id === newest ? badge("Current", "good") : action),
    );
  }

  const showAll = el("a", { href: link("revisions") }, "Show all");
  const list = await listing({
    filters: [searchBox("Search by entry or author", q)],
    beside: name && [muted(`Only ${keyText({ collection, tenant, name })}`), showAll],
    headings: ["No.", "Change", "By", el("span", { class: "unseen" }, "Restore")],
    load,
    row,
    empty: "Nothing has been changed yet.",
  });
  return [pageHeader("History", { about: "Every change to the store, newest first." }), problems, list];
}

/** The newest revision's number. It comes from `next`, which has it even if the viewer may not read that revision. */
async function newestRevision() {
  const { items, next } = await get("revisions", { limit: 1 });
  return items[0]?.id ?? next;
}

function change(revision) {
  const { collection, name, before, after, note } = revision;
  const [verb, tone] =
    before === null ? ["Created", "good"] : after === null ? ["Deleted", "bad"] : ["Changed", "info"];
  const entry = after === null ? keyText(revision) : el("a", { href: linkTo(revision, name) }, keyText(revision));
  const title = [badge(verb, tone), " ", entry, note && muted(` · ${note}`)];
  const fields = difference(fieldsOf(collection, before), fieldsOf(collection, after));
  return [el("p", {}, title), fields && el("details", {}, el("summary", {}, "What changed"), fields)];
}

function author({ subject, subject_tenant: tenant, time: stamp }) {
  return [el("div", {}, subject, tenant && muted(` of ${tenant}`)), muted(time(stamp))];
}

async function restore(id, problems) {
  // If-Match takes the whole store's newest revision, which a tenant's administrators are not told.
  const newest = viewer.master ? await newestRevision() : null;
  const headers = newest === null ? {} : { "If-Match": `"${newest}"` };
  const request = { method: "POST", path: `revisions/${id}/restore`, body: {}, headers };
  const title = `Restore revision ${id}, undoing every change since?`;
  if (await confirmChange(request, problems, { title, verb: "Restore", tone: "danger", listsEntries: true })) {
    await go(link("revisions"));
    announce(`Restored revision ${id}.`);
  }
}
