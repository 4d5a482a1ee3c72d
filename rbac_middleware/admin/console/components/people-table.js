// A table of the users, groups and roles that the API finds, which it may have to search for through many pages.

import { get } from "../lib/api.js";
import { button, el, fill, muted, table } from "../lib/dom.js";
import { isLeftBehind } from "../lib/router.js";
import { caveats, foot, notes, personCell } from "./answers.js";
import { problemBox } from "./problem.js";

const ROWS_AT_ONCE = 100;

export const getPeople = ({ path, query }, after) => get(path, { ...query, after, limit: ROWS_AT_ONCE });

/**
 * `first` is the first page of `request`. A page may be short or empty and not be the last, so this reads on until
 * it has enough to show, and says `empty` only when there is no more to read.
 */
export function peopleTable(request, first, { headings, cells, empty }) {
  const body = el("tbody", { class: "rows" });
  const grid = table(["Who", ...headings], body);
  const status = Object.assign(foot(), { ariaLive: "polite" });
  const row = (item) => el("tr", {}, personCell(item), cells(item).map((cell) => el("td", {}, cell)));
  const [warned, warnings] = [new Set(), el("div")];
  let next;

  function add(page) {
    body.append(...page.items.map(row));
    grid.hidden = body.rows.length === 0;
    next = page.next;
    for (const text of page.warnings) warned.add(text);
    fill(warnings, caveats([...warned]));
  }

  async function readOn(wanted) {
    try {
      while (next !== null && body.rows.length < wanted) {
        fill(status, muted("Looking for more…"));
        add(await getPeople(request, next));
        if (isLeftBehind(body)) return;
      }
      fill(status, next !== null ? button("Show more", showMore) : grid.hidden && muted(warned.size ? "There is nobody to show." : empty));
    } catch (problem) {
      fill(status, problemBox(problem), el("p", {}, "This list is not complete. ", button("Try again", showMore)));
    }
  }

  async function showMore() {
    const shown = body.rows.length;
    await readOn(shown + ROWS_AT_ONCE);
    if (body.rows[shown]) Object.assign(body.rows[shown], { tabIndex: -1 }).focus();
  }

  add(first);
  readOn(ROWS_AT_ONCE);
  return [warnings, grid, status, notes(first.notes)];
}
