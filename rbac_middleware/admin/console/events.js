// The audit trail, newest first.

import { get } from "./api.js";
import { badge, el, muted, prose, select, time } from "./dom.js";
import { listing, searchBox } from "./listing.js";
import { link } from "./router.js";
import { pageHeader } from "./shell.js";
import { mayRead, viewer } from "./viewer.js";

const KINDS = new Map([
  ["refuse", ["Refused", "bad"]],
  ["fail_address", ["Address refused", "bad"]],
  ["fail_authentication", ["Sign-in failed", "warn"]],
  ["rate_limit", ["Rate limited", "warn"]],
  ["authenticate", ["Signed in", ""]],
  ["allow", ["Allowed", "good"]],
  ["policy_change", ["Policy changed", "info"]],
  ["change_password", ["Password changed", "info"]],
]);

export async function eventsScreen({ q, kind }) {
  const kinds = [["", "Every kind"], ...[...KINDS].map(([name, [label]]) => [name, label])];
  const list = await listing({
    filters: [searchBox("Search events", q), select(kinds, kind, { name: "kind", "aria-label": "Kind" })],
    headings: ["When", "Event", "Who", "Request", "Outcome"],
    load: (query) => get("events", query),
    row,
    empty: "Nothing has happened yet.",
  });
  return [pageHeader("Events", { about: "Sign-ins, refusals and changes, newest first." }), list];
}

function row(event) {
  const { subject, tenant, ip, action, target, reason, detail } = event;
  const line = (...children) => el("div", {}, children);
  const why = link("explain", { user: subject, tenant, action, target, ip });
  const cells = [
    event.time && time(event.time),
    event.kind && badge(...(KINDS.get(event.kind) ?? [event.kind])),
    [line(subject, viewer.master && tenant && muted(` of ${tenant}`)), line(muted(ip))],
    [
      event.path && el("div", { class: "mono" }, event.method, " ", event.path),
      target && line(muted(action, " on ", target)),
    ],
    [
      line(reason && el("code", {}, reason), " ", target && mayRead("explain") && el("a", { href: why }, "Why?")),
      detail && line(muted(prose(detail))),
    ],
  ];
  return el("tr", {}, cells.map((cell) => el("td", {}, cell)));
}
