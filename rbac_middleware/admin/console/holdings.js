// Picks roles or capabilities, each for everywhere or for one scope.

import { get, pathOf } from "./api.js";
import { button, debounced, el, fill, iconButton, input, newId, onEnter } from "./dom.js";
import { names } from "./values.js";
import { may } from "./viewer.js";

/** A list that offers `box` the names in a place, as it is typed in. Any other name can still be typed. */
export function suggestions(box, place, keep = () => true) {
  const list = el("datalist", { id: newId() });
  const offer = async () => {
    const q = box.value;
    const { items } = await get(pathOf(place), { q: q.trim() }).catch(() => ({ items: [] }));
    if (q === box.value) fill(list, items.map(({ name }) => keep(name) && el("option", { value: name })));
  };
  if (may("read", place)) {
    box.setAttribute("list", list.id);
    box.addEventListener("focus", offer);
    box.addEventListener("input", debounced(offer));
  }
  return list;
}

export function holdingsEditor(value, { from, noun }) {
  let held = names(value);
  const list = el("ul", { class: "chips" });
  const name = input({ "aria-label": `${noun} to add`, placeholder: noun, onkeydown: onEnter(add) });
  const scope = input({ "aria-label": "Scope", placeholder: "Scope (optional)", onkeydown: onEnter(add) });

  /** What is typed counts even before Add is pressed, so that saving never drops it. */
  function withTyped() {
    const [what, where] = [name.value.trim(), scope.value.trim()];
    const typed = where ? `${what}@${where}` : what;
    return what && !held.includes(typed) ? [...held, typed] : held;
  }

  function add() {
    held = withTyped();
    if (name.value.trim()) name.value = scope.value = "";
    draw();
    name.focus();
  }

  function remove(holding) {
    held = held.filter((each) => each !== holding);
    draw();
    adder.focus();
  }

  function draw() {
    fill(list, held.map((each) => el("li", {}, each, iconButton("×", `Remove ${each}`, () => remove(each)))));
  }

  draw();
  const adder = button("Add", add);
  const offers = suggestions(name, from, (each) => !held.includes(each));
  return {
    node: el("div", { class: "holdings" }, list, el("div", { class: "row" }, name, scope, adder), offers),
    read: () => (withTyped().length ? withTyped() : null),
  };
}
