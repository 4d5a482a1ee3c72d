// Picks roles or capabilities, each for everywhere or for one scope.

import { get, pathOf } from "../lib/api.js";
import { button, debounced, el, fill, iconButton, input, newId, onEnter, suggestion } from "../lib/dom.js";
import { asText, isPlan, names } from "../lib/values.js";
import { may } from "../lib/viewer.js";

/**
 * Suggests the names in a collection while the viewer types in `box`. Any other name can still be typed.
 * `keep` is given a name and, for a role, whether the viewer may give it.
 * Nobody can hold a plan, so plans are suggested only with `withPlans`.
 */
export function suggestions(box, place, keep = () => true, withPlans = false) {
  const list = el("datalist", { id: newId() });
  const option = ({ name, entry, grantable }) =>
    keep(name, grantable) &&
    (withPlans || !isPlan(entry)) &&
    suggestion(name, isPlan(entry) ? "plan" : asText(entry?.name));
  const offer = async () => {
    const q = box.value;
    const { items } = await get(pathOf(place), { q: q.trim() }).catch(() => ({ items: [] }));
    if (q === box.value) fill(list, items.map(option));
  };
  if (may("read", place)) {
    box.setAttribute("list", list.id);
    box.addEventListener("focus", offer);
    box.addEventListener("input", debounced(offer));
  }
  return list;
}

export const holdingOf = (name, scope) => name.trim() + (name.trim() && scope.trim() && `@${scope.trim()}`);

/** The boxes in which a name and its scope are typed. Enter in either calls `add`. */
export function holdingBoxes(from, { noun, add, keep, withPlans }) {
  const name = input({ "aria-label": `${noun} to add`, placeholder: noun, onkeydown: onEnter(add) });
  const scope = input({ "aria-label": "Scope", placeholder: "Scope (optional)", onkeydown: onEnter(add) });
  return {
    name,
    nodes: [name, scope, suggestions(name, from, keep, withPlans)],
    read: () => holdingOf(name.value, scope.value),
    clear() {
      name.value = scope.value = "";
    },
  };
}

export function holdingsEditor(value, from, options) {
  let held = names(value);
  const list = el("ul", { class: "chips" });
  const keep = (name, grantable = true) => !held.includes(name) && (grantable || options.withPlans);
  const boxes = holdingBoxes(from, { ...options, add, keep });

  /** What is typed counts even before Add is pressed, so that saving never drops it. */
  function withTyped() {
    const typed = boxes.read();
    return typed && !held.includes(typed) ? [...held, typed] : held;
  }

  function add() {
    held = withTyped();
    if (boxes.read()) boxes.clear();
    draw();
    boxes.name.focus();
  }

  function remove(holding) {
    held = held.filter((each) => each !== holding);
    draw();
    adder.focus();
  }

  function draw() {
    const remover = (each) => !options.fixed?.includes(each) && iconButton("×", `Remove ${each}`, () => remove(each));
    fill(list, held.map((each) => el("li", {}, each, remover(each))));
  }

  draw();
  const adder = button("Add", add);
  return {
    node: el("div", { class: "holdings" }, list, el("div", { class: "row" }, boxes.nodes, adder)),
    read: () => (withTyped().length ? withTyped() : null),
  };
}
