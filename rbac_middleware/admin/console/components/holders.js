// Who holds a role, for the role's page.

import { addressOf } from "../lib/api.js";
import { el, fill, muted } from "../lib/dom.js";
import { answerCard, entryLink, foot } from "./answers.js";
import { withTimes } from "./end-dates.js";
import { getPeople, peopleTable } from "./people-table.js";
import { problemBox } from "./problem.js";

/** It fills itself in later, so that a long search does not hold up the page. */
export function holdersCard(place, name) {
  const request = addressOf(place, name, "/holders");
  const card = (content, canDownload) =>
    answerCard({ title: "Holders", name: "holders", request: canDownload && (() => request) }, content);
  const slot = el("div", { class: "later" }, card(foot(muted("Looking…"))));
  const cells = ({ tenant, holding, until }) => {
    const [, role, scope] = holding.match(/^([^@]*)@?(.*)$/);
    const how = role === name ? muted("directly") : [muted("through "), entryLink("roles", tenant, role)];
    return [[how, scope && [muted(" in "), el("code", {}, scope)]], until && withTimes(` until ${until}`)];
  };
  const layout = { headings: ["Holds it", "Expires"], cells, empty: "Nobody was found who holds this role." };
  const found = (first) => card(peopleTable(request, first, layout), first.items.length > 0 || first.next !== null);
  const failed = (problem) => problem.status !== 404 && card(foot(problemBox(problem))); // 404: it is not in force
  getPeople(request).then(found, failed).then((shown) => fill(slot, shown));
  return slot;
}
