// A table that is searched, and read from the API a page at a time.

import { button, debounced, el, fill, form, input, table } from "../lib/dom.js";
import { remember } from "../lib/router.js";
import { caveats } from "./answers.js";
import { problemBox } from "./problem.js";

export const searchBox = (label, value) =>
  input({ type: "search", name: "q", value, placeholder: label, "aria-label": label });

/** `load` is given the values of the named `filters` and `after`, and answers `{items, next, warnings}`. */
export async function listing({ filters, beside, headings, load, row, empty }) {
  const body = el("tbody", { class: "rows" });
  const foot = el("div", { class: "list-foot", "aria-live": "polite" });
  const warned = el("div");
  const chosen = () => Object.fromEntries(filters.map(({ name, value }) => [name, value.trim()]));
  let latest = 0;

  function show({ items, next, warnings }, kept) {
    fill(warned, caveats(warnings));
    const rows = items.map(row);
    fill(body, kept, rows);
    const isFiltered = Object.values(chosen()).some(Boolean);
    if (next !== null) fill(foot, button("Show more", () => update(next)));
    else fill(foot, body.rows.length === 0 && el("p", { class: "muted" }, isFiltered ? "Nothing matches." : empty));
    if (kept.length && rows.length) Object.assign(rows[0], { tabIndex: -1 }).focus();
  }

  async function update(after) {
    const turn = ++latest;
    try {
      const page = await load({ ...chosen(), after });
      if (turn === latest) show(page, after === undefined ? [] : [...body.rows]);
    } catch (problem) {
      if (turn !== latest) return;
      if (after === undefined) fill(body); // the rows answered the last search, not this one
      fill(foot, problemBox(problem), button("Try again", () => update(after)));
    }
  }

  function search() {
    if (!body.isConnected) return; // the viewer has moved on since typing
    remember(chosen());
    update();
  }

  for (const filter of filters) filter.addEventListener("input", debounced(search));
  show(await load(chosen()), []);
  return [
    form(search, { class: "toolbar", role: "search" }, filters, beside),
    warned,
    el("div", { class: "card list" }, table(headings, body), foot),
  ];
}
