// A box for pasted ids, which shows how it has read them, and asks where they can be read in several ways.

import { call, pathOf } from "../lib/api.js";
import { debounced, el, fill, foldedChips, muted, newId } from "../lib/dom.js";
import { candidates, readingsOf } from "../lib/pasted-ids.js";
import { counted } from "../lib/values.js";
import { may } from "../lib/viewer.js";

const IDS_SHOWN = 3;

/** Null if the viewer cannot find out. */
async function knownAmong(place, users) {
  if (!may("read", place) || users.length === 0) return null;
  const path = pathOf({ ...place, collection: "assignments/unknown" });
  const answer = await call("POST", path, { body: { users } }).catch(() => null);
  const unknown = new Set(answer?.unknown);
  return answer && new Set(users.filter((id) => !unknown.has(id)));
}

/** `read()` gives the ids, or null once it has asked the viewer to choose a reading. */
export function idList(place) {
  const box = el("textarea", { class: "mono", rows: 8, required: true, spellcheck: "false", "data-first": true });
  box.addEventListener("input", debounced(refresh, 300));
  const [question, outcome] = [el("div"), el("div", { class: "stack tight", "aria-live": "polite" })];
  let text, reading, chosen, known;

  function refresh() {
    if (text === box.value) return reading;
    const mine = (text = box.value);
    reading = knownAmong(place, candidates(mine)).then((found) => {
      if (mine !== text) return reading;
      known = found;
      const { readings, likely } = readingsOf(mine, (id) => known?.has(id) ?? false);
      fill(question, readings.length > 1 && choices(readings, likely));
      choose(likely);
    });
    return reading;
  }

  function choices(readings, likely) {
    const name = newId();
    const choice = (each) => {
      const onchange = () => choose(each);
      const radio = el("input", { type: "radio", name, checked: each === likely, onchange });
      const some = each.ids.slice(0, IDS_SHOWN).map((id) => [el("code", {}, id), " "]);
      const sample = el("div", {}, some, each.ids.length > IDS_SHOWN && "… ", muted(tally(each.ids)));
      return el("label", { class: "choice" }, radio, el("div", {}, each.label, sample));
    };
    const legend = el("legend", {}, "This list can be read in several ways. Which do you mean?");
    return el("fieldset", { class: "field" }, legend, readings.map(choice));
  }

  const unknownAmong = (ids) => (known ? ids.filter((id) => !known.has(id)) : []);

  const tally = (ids) => counted(ids.length, "id") + (known ? `, ${unknownAmong(ids).length || "none"} unknown` : "");

  function choose(one) {
    chosen = one;
    for (const radio of question.querySelectorAll("input")) radio.setCustomValidity("");
    const unknown = unknownAmong(chosen?.ids ?? []);
    fill(
      outcome,
      chosen && el("p", {}, `Read as ${tally(chosen.ids)}${unknown.length ? ":" : "."}`),
      unknown.length > 0 && foldedChips(unknown),
    );
  }

  async function read() {
    await refresh();
    if (chosen) return chosen.ids;
    const radio = question.querySelector("input");
    if (!radio) return [];
    radio.setCustomValidity("Choose how to read the list.");
    radio.reportValidity();
    return null;
  }

  return { box, node: el("div", { class: "field wide stack tight" }, question, outcome), read };
}
