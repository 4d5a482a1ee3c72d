// A decision, and the steps that led to it.

import { el, prose } from "../lib/dom.js";
import { caveats } from "./answers.js";

export const outcome = ({ allowed, reason }) => (allowed ? "Allowed" : ["Refused ", el("code", {}, reason)]);

export function verdictCard({ allowed, label }, heading, ...children) {
  const attributes = { class: `card verdict ${allowed ? "good" : "bad"}`, "aria-label": label };
  return el("section", attributes, el("h2", {}, heading), children);
}

/** A step has backticks only round a rule. Any others belong to a name or a target. */
const drawn = (line) => (/(it:|passes over|overrides:) `/.test(line) ? prose(line) : line);

/** A step is a line such as `3. user: ana`, and the indented lines after it. */
export function stepList({ steps, warnings }) {
  const list = el("dl", { class: "steps" });
  for (const line of steps) {
    const [, title, rest] = line.match(/^(\d+\. [\w ]+):\s*(.*)$/) ?? [];
    if (title) list.append(el("div", {}, el("dt", {}, title), rest && el("dd", {}, drawn(rest))));
    else list.lastChild?.append(el("dd", { class: /^ {4}/.test(line) && "nested" }, drawn(line.trim())));
  }
  return [caveats(warnings), steps.length > 0 && list];
}
