// Suggests targets from the app's routes and the policy's products, and warns of one that looks mistyped.

import { get } from "../lib/api.js";
import { debounced, el, fill, newId, prose, suggestion, warningList } from "../lib/dom.js";
import { mayRead, viewer } from "../lib/viewer.js";

const AT_ONCE = 20; // targets in a query, to keep within what servers allow
const PAUSE = 500; // milliseconds, so that half a word gets no warning

function offersOf({ products, routes }) {
  const paths = new Map(products.map((name) => [name, new Set(["the whole product"])]));
  for (const { path, requirements } of routes) {
    for (const { pattern } of requirements) {
      if (pattern) paths.set(pattern, (paths.get(pattern) ?? new Set()).add(path));
    }
  }
  return [...paths.keys()].sort().map((pattern) => suggestion(pattern, [...paths.get(pattern)].join(", ")));
}

function warningsAbout(target, { pasted, unreached }) {
  const route = viewer.has_tenants && !viewer.master ? "route under the tenant's ceiling" : "route";
  const unasked = `no ${route} asks about \`${target}\`: check its spelling, unless the app's code does`;
  const found = pasted.filter(({ pattern }) => pattern === target).map(({ message }) => message);
  return unreached.includes(target) ? [...found, unasked] : found;
}

/** `boxes()` gives the inputs of a grid's targets. Call `refresh` at the start, and when one is removed. */
export function targetAdvice(boxes) {
  const [offers, warnings] = [el("datalist", { id: newId() }), el("div", { "aria-live": "polite" })];
  const byTarget = new Map();
  const targetOf = (box) => box.value.trim();
  const targets = () => [...new Set(boxes().map(targetOf))];

  async function fetchAdvice() {
    const fresh = targets().filter((target) => !byTarget.has(target));
    while (fresh.length > 0) {
      const pattern = fresh.splice(0, AT_ONCE);
      const answer = await get("targets", { pattern });
      if (offers.options.length === 0) fill(offers, offersOf(answer));
      for (const target of pattern) byTarget.set(target, warningsAbout(target, answer));
    }
  }

  async function refresh() {
    if (!mayRead("roles") && !mayRead("explain")) return;
    await fetchAdvice().catch(() => {}); // it is only advice, and the preview gives it too
    for (const box of boxes()) box.classList.toggle("suspect", byTarget.get(targetOf(box))?.length > 0);
    const found = targets().flatMap((target) => byTarget.get(target) ?? []);
    const list = warningList("Check these targets", found.map(prose));
    if (warnings.textContent !== (list?.textContent ?? "")) fill(warnings, list); // or it is read aloud again
  }

  const refreshSoon = debounced(refresh, PAUSE);

  function attach(box) {
    box.setAttribute("list", offers.id);
    box.addEventListener("focus", refresh);
    box.addEventListener("input", refreshSoon);
  }

  return { node: [offers, warnings], attach, refresh };
}
