// The audit trail, newest first.

import { line } from "../components/answers.js";
import { csvButton } from "../components/download.js";
import { listing, searchBox } from "../components/listing.js";
import { LAST_DAY, instantOf } from "../components/query-form.js";
import { pageHeader } from "../components/shell.js";
import { get } from "../lib/api.js";
import { badge, debounced, el, fill, input, muted, prose, select, time } from "../lib/dom.js";
import { link, remember } from "../lib/router.js";
import { viewer } from "../lib/viewer.js";
import { whyPage } from "./why.js";

const KINDS = new Map([
  ["refuse", ["Refused", "bad"]],
  ["fail_address", ["Address refused", "bad"]],
  ["fail_authentication", ["Sign-in failed", "warn"]],
  ["rate_limit", ["Rate limited", "warn"]],
  ["authenticate", ["Signed in", ""]],
  ["allow", ["Allowed", "good"]],
  ["policy_change", ["Policy changed", "info"]],
  ["policy_error", ["Reload failed", "bad"]],
  ["change_password", ["Password changed", "info"]],
  ["left_out", ["Left out", "warn"]],
]);

const DECISIONS = ["refuse", "fail_address", "fail_authentication", "allow"];

export async function eventsPage({ q, kind, from, to, why }) {
  if (why) return whyPage(why);
  const kinds = [["", "Every kind"], ...[...KINDS].map(([name, [label]]) => [name, label])];
  const [search, menu] = [searchBox("Search events", q), select(kinds, kind, { name: "kind", "aria-label": "Kind" })];
  const days = period(from, to);
  const list = await listing({
    filters: [search, menu],
    beside: days.nodes,
    headings: ["When", "Event", "Who", "Request", "Outcome"],
    load: (query) => get("events", { ...query, ...days.read() }),
    row,
    empty: "There are no events to show.",
  });
  const problems = el("div");
  const request = () => ({ path: "events", query: { q: search.value.trim(), kind: menu.value, ...days.read() } });
  const about = "Sign-ins, refusals and changes, newest first. Days and times are in your time zone.";
  return [pageHeader("Events", { about, actions: csvButton("events", request, problems) }), problems, list];
}

/** A first and a last day, both whole, on the viewer's clock. A change submits the form that they stand in. */
function period(from, to) {
  const oninput = debounced(() => {
    if (!first.isConnected) return;
    remember({ from: first.value, to: last.value });
    warn();
    first.form.dispatchEvent(new Event("submit")); // a browser's own checks would interrupt the typing of a date
  });
  const [first, last] = [from, to].map((value) => input({ type: "date", value, max: LAST_DAY, oninput }));
  const warning = el("span", { class: "danger", role: "status" });
  const warn = () => fill(warning, last.value && last.value < first.value && "The last day is before the first.");
  const labelled = (label, box) => el("label", { class: "row" }, label, box);
  return {
    nodes: [labelled("From", first), labelled("To", last), warn()],
    read: () => ({
      from: instantOf(first.value && `${first.value}T00:00`),
      until: instantOf(last.value && `${last.value}T24:00`),
    }),
  };
}

function row(event) {
  const { subject, tenant, ip, action, target, reason, detail } = event;
  const canAsk = event.id && reason && (target ? DECISIONS.includes(event.kind) : event.sign_in_roles && subject);
  const why = link("events", { why: event.id });
  const cells = [
    event.time && time(event.time),
    [
      event.kind && badge(...(KINDS.get(event.kind) ?? [event.kind])),
      event.count > 1 && line(muted(`${event.count.toLocaleString()} times`)),
    ],
    [line(subject, viewer.master && tenant && muted(` of ${tenant}`)), line(muted(ip))],
    [
      event.path && el("div", { class: "mono" }, event.method, " ", event.path),
      target && line(muted(action, " on ", target)),
    ],
    [
      line(reason && el("code", {}, reason), " ", canAsk && el("a", { href: why }, "Why?")),
      detail && line(muted(prose(detail))),
    ],
  ];
  return el("tr", {}, cells.map((cell) => el("td", {}, cell)));
}
