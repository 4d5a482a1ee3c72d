// The store's revisions, newest first, and the ways back: undoing one, or restoring all entries to one.

import { keyText } from "../components/collections.js";
import { confirmChange } from "../components/confirm-change.js";
import { difference } from "../components/difference.js";
import { fates } from "../components/fates.js";
import { listing, searchBox } from "../components/listing.js";
import { showProblem } from "../components/problem.js";
import { pageHeader } from "../components/shell.js";
import { get } from "../lib/api.js";
import { announce, badge, button, el, muted, time } from "../lib/dom.js";
import { go, link, linkTo } from "../lib/router.js";
import { fieldsOf } from "../lib/values.js";
import { viewer } from "../lib/viewer.js";

const EMPTY_STORE = { id: 0 };

export async function historyPage({ q, collection, tenant, name }) {
  const problems = el("div");
  const newest = await newestRevision();
  const restorable = new Set();

  async function load(query) {
    const page = await get("revisions", { ...query, collection, tenant, name });
    for (const id of page.restorable) restorable.add(id);
    const endsHere = page.next === null && !query.q && !name && newest > 0;
    return endsHere ? { ...page, items: [...page.items, EMPTY_STORE] } : page;
  }

  function row(revision) {
    const { id } = revision;
    const action = (label, act, attributes) => {
      const onclick = () => act(revision, problems).catch((problem) => showProblem(problems, problem));
      return button(label, onclick, attributes);
    };
    // A restore is of all entries, so it is not offered where the list is of one.
    const canRestore = id !== newest && !name && restorable.has(id);
    const actions = [
      canRestore && action("Restore all…", restore, { class: "quiet", "aria-label": `Restore all to revision ${id}` }),
      revision.undo === "possible" && action("Undo", undo, { "aria-label": `Undo revision ${id}` }),
      revision.undo === "changed_since" && muted("Changed since"),
    ];
    return el(
      "tr",
      {},
      el("th", { scope: "row", class: "number" }, id),
      el("td", { class: "grow" }, revision === EMPTY_STORE ? muted("The empty store") : change(revision)),
      el("td", {}, revision !== EMPTY_STORE && author(revision)),
      el("td", { class: "end" }, el("div", { class: "ways-back" }, actions)),
    );
  }

  const showAll = el("a", { href: link("revisions") }, "Show all");
  const list = await listing({
    filters: [searchBox("Search by entry or author", q)],
    beside: name && [muted(`Only ${keyText({ collection, tenant, name })}`), showAll],
    headings: ["No.", "Change", "By", el("span", { class: "unseen" }, "Undo")],
    load,
    row,
    empty: "Nothing has been changed yet.",
  });
  const about = "Every change to the store, newest first. Undo reverses one change, and leaves the others.";
  return [pageHeader("History", { about }), problems, list];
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
  return [el("div", {}, subject, tenant && muted(` of ${tenant}`)), stamp && muted(time(stamp))];
}

async function undo(revision, problems) {
  const { id, collection, before, after } = revision;
  const request = { method: "POST", path: `revisions/${id}/undo`, body: {} };
  const wording = {
    title: `Undo revision ${id} of ${keyText(revision)}?`,
    verb: "Undo",
    tone: before === null ? "danger" : "",
    lead: fates,
    summary: difference(fieldsOf(collection, after), fieldsOf(collection, before)),
  };
  if (await confirmChange(request, problems, wording)) {
    await go();
    announce(`Undid revision ${id}.`);
  }
}

async function restore({ id }, problems) {
  const newest = await newestRevision();
  const headers = newest === null ? {} : { "If-Match": `"${newest}"` };
  const request = { method: "POST", path: `revisions/${id}/restore`, body: {}, headers };
  const title = `Restore all entries to revision ${id}, undoing every change since?`;
  const lead = (preview) => fates(preview, { withTenant: viewer.master });
  if (await confirmChange(request, problems, { title, verb: "Restore", tone: "danger", lead, listsEntries: true })) {
    await go(link("revisions"));
    announce(`Restored revision ${id}.`);
  }
}
