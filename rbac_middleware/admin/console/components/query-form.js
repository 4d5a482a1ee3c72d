// A form that asks the policy something, and the answer beneath it. The question is kept in the address.

import { el, field, fill, form, input, muted, submitButton } from "../lib/dom.js";
import { remember } from "../lib/router.js";
import { viewer } from "../lib/viewer.js";
import { problemBox } from "./problem.js";

export const LAST_DAY = "9999-12-31"; // without a limit, a browser takes years of six digits

const valueOf = (control) =>
  control.disabled ? "" : control.type === "checkbox" ? (control.checked ? "true" : "") : control.value.trim();

/** `answer` is given the values of the named controls among `fields`. With `atOnce`, it is asked from the start. */
export function queryForm({ verb, fields, answer, atOnce }) {
  const slot = el("div", { "aria-live": "polite" });
  const node = form(submit, { class: "card stack" }, fields, el("div", {}, submitButton(verb)));
  const controls = [...node.querySelectorAll("[name]")];
  const values = () => Object.fromEntries(controls.map((each) => [each.name, valueOf(each)]));
  let latest = 0;

  async function ask() {
    const turn = ++latest;
    fill(slot, el("p", { class: "card" }, muted("Working it out…"))); // hides the answer to the last question
    const shown = await answer(values()).catch(problemBox);
    if (turn === latest) fill(slot, shown);
  }

  function submit() {
    remember(values());
    ask();
  }

  if (atOnce) ask();
  return [node, slot];
}

/** Gives a function that makes inputs. Each starts with the value of the address's parameter of the same name. */
export const boxesFrom = (given) => (name, attributes) => input({ name, value: given[name], ...attributes });

export const fieldRow = (...fields) => el("div", { class: "fields compact" }, fields);

export const moreFields = (summary, open, ...fields) =>
  el("details", { open: Boolean(open) }, el("summary", {}, summary), el("div", { class: "fields" }, fields));

/** A box that takes one name a line. Commas cannot separate them, since LDAP groups have commas in their names. */
export const lineBox = (name, given) => el("textarea", { name, rows: 2, spellcheck: "false" }, given[name]);

export const signInFields = (given) => [
  field("Roles from sign-in", lineBox("roles", given), "One a line, besides the user's own."),
  field("Groups from sign-in", lineBox("groups", given), "One a line."),
];

/** Always has the action that the address names. Otherwise a link could get the answer for another action. */
export function actionMenu(chosen, methods = []) {
  const options = (names) => names.map((name) => el("option", { value: name, selected: name === chosen }, name));
  const actions = methods.includes(chosen) ? viewer.actions : [...new Set([...viewer.actions, chosen])];
  const requests = methods.length > 0 && el("optgroup", { label: "A request to the app" }, options(methods));
  return el("select", { name: "action" }, options(actions), requests);
}

export function timeField(box) {
  const control = box("at", { type: "datetime-local", max: `${LAST_DAY}T23:59` });
  return field("As of", control, "In your time zone, under today's policy. Empty means now.");
}

/** A time on the viewer's clock, as the API takes it. */
export const instantOf = (local) => (local ? new Date(local).toISOString().replace(".000", "") : null);
