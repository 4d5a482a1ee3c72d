// Says what has become of an entry while it was being edited, and who did it.

import { findItem, get } from "../lib/api.js";
import { el, muted, time } from "../lib/dom.js";
import { fieldsOf, fieldsOfItem } from "../lib/values.js";
import { mayRead } from "../lib/viewer.js";
import { difference } from "./difference.js";
import { showAlert } from "./problem.js";

const REVISIONS_SHOWN = 5;

/** The entry's `item` and `fields` as they are now. Null if it has been deleted. */
export async function latestOf(place, name) {
  try {
    const item = await findItem(place, name);
    return { item, fields: fieldsOfItem(place.collection, item) };
  } catch (problem) {
    if (problem.status === 404) return null;
    throw problem;
  }
}

/** Who has done what since the revision in `etag`, or with none, who came last. Null if the history is not readable. */
export async function changesSince({ collection, tenant = "" }, name, etag = '"0"') {
  if (!mayRead("revisions")) return null;
  const seen = Number(JSON.parse(etag));
  const { items } = await get("revisions", { collection, tenant, name }).catch(() => ({ items: [] }));
  const newer = items.filter((each) => each.tenant === tenant && each.id > seen);
  const shown = newer.slice(0, seen ? REVISIONS_SHOWN : 1);
  const earlier = seen > 0 && newer.length > shown.length && el("p", {}, "Its history has earlier changes too.");
  return shown.length > 0 ? [earlier, shown.reverse().map(deed)] : null;
}

function deed({ collection, subject, time: stamp, note, before, after }) {
  const isEdit = before !== null && after !== null;
  const verb = note === "password" ? "set its password" : isEdit ? "changed it" : after ? "created it" : "deleted it";
  return [
    el("p", {}, el("strong", {}, subject ?? "Someone"), ` ${verb} `, stamp && muted(time(stamp))),
    isEdit && difference(fieldsOf(collection, before), fieldsOf(collection, after)),
  ];
}

/** Gives true, for `recover`. */
export function showMeanwhile(slot, title, ...content) {
  const attributes = { class: "notice warn meanwhile", role: "alert", tabindex: -1 };
  showAlert(slot, el("div", attributes, el("strong", {}, title), content));
  return true;
}
