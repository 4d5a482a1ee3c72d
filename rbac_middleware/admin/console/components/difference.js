// An entry before and after a change, field by field.

import { el, muted, table } from "../lib/dom.js";
import { describe, same } from "../lib/values.js";

/** The lines of both sides in one list. Those of their longest common sequence are kept, so a move shows too. */
function merged(before, after) {
  const common = Array.from({ length: before.length + 1 }, () => new Uint32Array(after.length + 1));
  for (let old = before.length - 1; old >= 0; old--) {
    for (let now = after.length - 1; now >= 0; now--) {
      const skipping = Math.max(common[old + 1][now], common[old][now + 1]);
      common[old][now] = before[old] === after[now] ? common[old + 1][now + 1] + 1 : skipping;
    }
  }
  const lines = [];
  let [old, now] = [0, 0];
  while (old < before.length || now < after.length) {
    if (before[old] === after[now]) {
      lines.push(el("span", {}, before[old]));
      [old, now] = [old + 1, now + 1];
    } else if (old < before.length && (now === after.length || common[old + 1][now] >= common[old][now + 1])) {
      lines.push(el("del", {}, before[old++]));
    } else {
      lines.push(el("ins", {}, after[now++]));
    }
  }
  return lines;
}

/** Null if no field differs. */
export function difference(before, after) {
  const row = (name) => {
    const lines = merged(describe(before[name]), describe(after[name]));
    return el("tr", {}, el("th", { scope: "row" }, name), el("td", {}, lines.length ? lines : muted("empty")));
  };
  const changed = Object.keys({ ...before, ...after }).filter((name) => !same(before[name], after[name]));
  return changed.length ? table(["Field", "Change"], el("tbody", {}, changed.map(row)), { class: "diff" }) : null;
}
