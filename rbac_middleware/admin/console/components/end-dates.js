// When a user's role ends. The API has instants, and the viewer reads and picks them in the browser's time zone.

import { badge, button, el, fill, input, muted } from "../lib/dom.js";
import { asText, isTerm } from "../lib/values.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const SOON = 7 * DAY;
const LATEST = "9999-12-31T23:59"; // also keeps the picker's year to four digits
const WRITTEN = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,3})?)?)\d* ?(?:Z|([+-]\d\d):?(\d\d)?)$/i;
const IN_A_SENTENCE = /(?<=\b(?:from|until) )(\d{4}-\d\d-\d\dT[\d:.]+Z)/;

export const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone.replaceAll("_", " ");

/** An item of a user's `roles`, as `{role, until}`. */
export const termOf = (item) => (isTerm(item) ? { ...item, role: asText(item.role) } : { role: asText(item) });

export const itemOf = (role, until) => (until === undefined ? role : { role, until });

/** Reads a time in any form that the role file allows, which browsers cannot. Other text gives an invalid date. */
function dateOf(until) {
  const [, day, time, hours, minutes = "00"] = asText(until).trim().match(WRITTEN) ?? [];
  return new Date(day ? `${day}T${time}${hours ? `${hours}:${minutes}` : "Z"}` : NaN);
}

export const hasEnded = (until) => dateOf(until) <= Date.now();

function moment(until) {
  const date = dateOf(until);
  if (Number.isNaN(date.getTime())) return asText(until);
  const text = date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  return el("time", { datetime: date.toISOString(), title: `${until}, shown for ${ZONE}` }, text);
}

/** A sentence of the API's, with its `from` and `until` in the viewer's time zone. */
export const withTimes = (text) => text.split(IN_A_SENTENCE).map((part, place) => (place % 2 ? moment(part) : part));

/** Null unless it has ended, or ends soon. */
function endBadge(until) {
  const left = dateOf(until) - Date.now();
  if (left <= 0) return badge("Expired", "bad");
  if (!(left <= SOON)) return null;
  const [unit, size] = left >= DAY ? ["day", DAY] : left >= HOUR ? ["hour", HOUR] : ["minute", MINUTE];
  return badge(`Expires ${new Intl.RelativeTimeFormat("en").format(Math.round(left / size) || 1, unit)}`, "warn");
}

/** What a chip says of an item of `roles`. */
export function termLabel(item) {
  const { role, until } = termOf(item);
  if (until === undefined) return role;
  const name = hasEnded(until) ? el("s", {}, role) : role;
  return el("span", { class: "term" }, name, " ", endBadge(until) ?? muted("until"), " ", muted(moment(until)));
}

function pickerText(date) {
  const [month, day, hour, minute] = [date.getMonth() + 1, date.getDate(), date.getHours(), date.getMinutes()].map(
    (number) => String(number).padStart(2, "0"),
  );
  return `${String(date.getFullYear()).padStart(4, "0")}-${month}-${day}T${hour}:${minute}`;
}

function inAWeek() {
  const date = new Date();
  date.setDate(date.getDate() + 7);
  date.setMinutes(0);
  return date;
}

/**
 * A picker for an end date. Reading it gives undefined if there is no end.
 * Until the viewer picks another time, it gives back `written` untouched. The picker itself would lose the seconds, and
 * could be an hour out on the night that clocks go back.
 * Only its button removes the end. An empty or half-typed date stops the form.
 */
export function endPicker(written, whose, onChange = () => {}) {
  const box = input({ type: "datetime-local", required: true, "aria-label": `End of ${whose}`, oninput: changed });
  box.value = pickerText(dateOf(written));
  const shown = box.value;
  if (shown.length <= LATEST.length) box.max = LATEST;
  const adder = button("Set an end date", () => turn(true), { "aria-label": `Set an end date for ${whose}` });
  const remover = button("Clear", () => turn(false), { "aria-label": `Clear the end of ${whose}` });
  const [node, state] = [el("div", { class: "end-picker" }), el("span")];
  let ends = written !== undefined;

  function read() {
    if (!ends) return undefined;
    if (box.value === shown) return written ?? "";
    return new Date(box.value).toJSON()?.replace(".000Z", "Z") ?? "";
  }

  function changed() {
    const isSkipped = box.value !== shown && box.value !== "" && pickerText(new Date(box.value)) !== box.value;
    box.setCustomValidity(isSkipped ? `There is no such time in ${ZONE}.` : "");
    fill(state, endBadge(read()));
    onChange();
  }

  function turn(on) {
    ends = on;
    if (!box.value) box.value = pickerText(inAWeek());
    draw();
    changed();
    (ends ? box : adder).focus();
  }

  const draw = () => fill(node, ends ? [box, remover, fill(state, endBadge(read()))] : adder);
  return { node: draw(), read, isValid: () => !ends || box.reportValidity() };
}
