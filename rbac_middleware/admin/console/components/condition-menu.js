// When a rule applies: `always`, or `if own and not draft`.

import { el, fill } from "../lib/dom.js";

export const ALWAYS = "always";

const termsOf = (names) => names.flatMap((name) => [name, `not ${name}`]);

/**
 * A menu of the role file's conditions. It also offers to add a further condition to the chosen ones.
 * The rule's present condition is always on the menu, even if the file no longer has it, so it never changes unasked.
 * With nothing to choose from, there is no menu.
 */
export function conditionMenu(written, names) {
  if (written === ALWAYS && names.length === 0) return { read: () => ALWAYS };
  const node = el("select", { class: "when mono", "aria-label": "Condition", onchange: () => offer(node.value) });
  const options = (texts) => [...texts].map((text) => el("option", { value: text }, text));

  function offer(chosen) {
    const used = chosen.split(" ");
    const others = chosen === ALWAYS ? [] : termsOf(names.filter((name) => !used.includes(name)));
    const whole = new Set([ALWAYS, ...termsOf(names).map((term) => `if ${term}`), written, chosen]);
    const longer = others.map((term) => `${chosen} and ${term}`).filter((text) => !whole.has(text));
    fill(node, options(whole), longer.length > 0 && el("optgroup", { label: "Add a condition" }, options(longer)));
    node.value = node.title = chosen;
  }

  offer(written);
  return { node, read: () => node.value };
}
