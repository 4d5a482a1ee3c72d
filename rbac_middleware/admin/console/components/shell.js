// What surrounds every page: the navigation, the banner of conflicts, and the page's header.

import { announce, button, el, foldedList, muted, prose } from "../lib/dom.js";
import { link, linkTo } from "../lib/router.js";
import { isPerTenant, mayOpen, mayRead, viewer } from "../lib/viewer.js";
import { COLLECTIONS, keyText } from "./collections.js";
import { download } from "./download.js";

const REVIEWS = { "who-can": "Who can", "what-can": "What can", matrix: "Matrix" };
const REPORTS = { explain: "Explain", events: "Events", revisions: "History" };

const isShown = (page) => mayOpen(page) && (page !== "tenants" || viewer.has_tenants);

export const firstPage = () => Object.keys({ ...COLLECTIONS, ...REPORTS }).find(isShown) ?? "account";

export const brand = () => el("p", { class: "brand" }, "Access control");

export function pageHeader(title, { above, badges, about, actions } = {}) {
  const heading = el("div", { class: "title" }, el("h1", { tabindex: -1 }, title), badges);
  return el(
    "header",
    { class: "page" },
    el("div", {}, above && el("p", { class: "crumbs" }, above), heading, about && el("p", { class: "muted" }, about)),
    el("div", { class: "actions" }, actions),
  );
}

export function shell(route, content) {
  const main = el("main", {}, conflictBanner(), content);
  const skip = button("Skip to the content", () => main.querySelector("h1").focus(), { class: "skip" });
  return el("div", { class: "shell" }, skip, sidebar(route), main);
}

function sidebar({ page: current, parameters }) {
  const item = (page, ...label) => {
    const tenant = isPerTenant(page) && isPerTenant(current) ? parameters.tenant : null;
    return el("a", { href: link(page, { tenant }), "aria-current": page === current && "page" }, label);
  };
  const group = (title, labels) => {
    const items = labels.filter(([page]) => isShown(page)).map(([page, label]) => item(page, label));
    return items.length > 0 && el("div", { class: "group" }, el("p", {}, title), items);
  };
  return el(
    "nav",
    { "aria-label": "Console" },
    brand(),
    group("Policy", Object.entries(COLLECTIONS).map(([page, { title }]) => [page, title])),
    group("Review", Object.entries(REVIEWS)),
    group("Audit", Object.entries(REPORTS)),
    el(
      "div",
      { class: "group last" },
      mayRead("policy") && button("Download policy", downloadPolicy, { title: "The whole policy, as YAML" }),
      item("account", muted("Signed in as "), el("strong", {}, viewer.id)),
    ),
  );
}

const downloadPolicy = () =>
  download("policy.yaml", "policy").catch((problem) => announce(`The policy was not downloaded. ${problem.message}`));

function conflictBanner() {
  const { conflicts } = viewer;
  if (conflicts.length === 0) return null;
  const line = (each) => [
    el("a", { href: linkTo(each, each.name) }, keyText(each)),
    [": ", prose(each.problems.join("; "))],
  ];
  return el(
    "section",
    { class: "notice warn", "aria-label": "Conflicts" },
    el("strong", {}, "These stored entries conflict with the role file, and are not in force"),
    foldedList(conflicts.map(line)),
  );
}
