// Why was this request refused? Shows what its event recorded, and then what the policy in force would answer.

import { caveats, entryLink, line } from "../components/answers.js";
import { pageHeader } from "../components/shell.js";
import { outcome, stepList, verdictCard } from "../components/verdict.js";
import { get } from "../lib/api.js";
import { chips, el, muted, time } from "../lib/dom.js";
import { link } from "../lib/router.js";

const TRUTHS = { true: "true", false: "false", null: "unknown" };
const HIDDEN = "You may not read this.";
const NO_RULE = {
  no_grant: "No rule allows it.",
  unauthenticated: "Nobody was signed in, and anonymous users may not do this.",
  unknown_tenant: "The policy does not know the subject's tenant.",
  wrong_tenant: "The target belongs to another tenant.",
  user_disabled: "The user is disabled.",
  role_disabled: "One of the user's roles is disabled.",
  no_roles: "The user has no role.",
  address_refused: "A filter refuses the address.",
  above_ceiling: "The tenant's ceiling does not allow it.",
  above_limit: "The key or token is limited to roles that do not allow it.",
};

export async function whyPage(id) {
  const { event, today, warnings } = await get(`events/${encodeURIComponent(id)}/why`);
  const then = { allowed: event.reason === "allowed", reason: event.reason, label: "Then" };
  const above = el("a", { href: link("events") }, "Events");
  const isWhole = today?.steps.length > 0 && !event.withheld.includes("target_tenant"); // or it is another question
  const actions = isWhole && el("a", { class: "button", href: explainLink(event) }, "Change the question");
  return [
    pageHeader("Why?", { above, about: "What decided this request, and what the policy would answer today.", actions }),
    today?.differs && el("p", { class: "notice warn", role: "status" }, "Today's answer differs from the one it got."),
    verdictCard(then, ["Then: ", outcome(then)], caveats(warnings), record(event)),
    today && verdictCard({ ...today, label: "Today" }, ["Today: ", outcome(today)], stepList(today)),
  ];
}

function record(event) {
  const { subject, tenant, ip, method, path, action, target, detail, withheld } = event;
  const told = (name, draw) => [event[name] != null && draw(event[name]), withheld.includes(name) && hidden(name)];
  const hidden = (name) => line(muted(event[name]?.length ? "And others that you may not read." : HIDDEN));
  const names = (empty) => (list) => (list.length ? chips(list) : null) ?? (empty && muted(empty));
  const none = (name, words) => told(name, names(!withheld.includes(name) && words));
  const code = (text) => el("code", {}, text);
  const answers = (pairs) => pairs.map(([name, truth]) => line(code(name), ` was ${TRUTHS[truth]}`));
  const rows = [
    ["Decided by", decidedBy(event)],
    ["Conditions", told("conditions", answers)],
    ["Refused field", told("refused_field", code)],
    ["When", [event.time && time(event.time), event.revision != null && muted(`, at revision ${event.revision}`)]],
    ["Who", "subject" in event && [subject ?? "Anonymous", tenant && ` of ${tenant}`, ip && muted(` from ${ip}`)]],
    ["Request", [path && line(code(`${method ?? ""} ${path}`)), target && line(`${action ?? ""} on `, code(target))]],
    ["Scope", told("scope", code)],
    ["Target's tenant", told("target_tenant", code)],
    ["Fields", none("fields", "none")],
    ["Roles from sign-in", subject && none("sign_in_roles", "none")],
    ["Groups from sign-in", subject && none("sign_in_groups", "none")],
    ["Limited to", none("limited_to", "nothing")],
    ["Detail", detail],
  ];
  const known = rows.filter(([, content]) => [content].flat(Infinity).some(Boolean));
  const row = ([label, content]) => el("div", {}, el("dt", {}, label), el("dd", {}, content));
  return el("dl", { class: "steps record" }, known.map(row));
}

function decidedBy({ rule, rule_entry: entry, rule_source: source, reason, withheld, sign_in_roles: roles }) {
  if (withheld.includes("rule")) return muted("A rule that you may not read.");
  if (!rule) return roles != null && NO_RULE[reason];
  const [, tenant, collection, name] = entry?.match(/^(?:tenants\/([^/]+)\/)?(\w+)\/(.*)$/s) ?? [];
  const kind = collection === "roles" ? "role" : "capability";
  const owner = name && [muted(`in the ${kind} `), entryLink(collection, tenant, name)];
  return [line(el("code", { title: source }, rule), " ", owner), reason.startsWith("above_") && line(NO_RULE[reason])];
}

function explainLink(event) {
  const { subject, tenant, action, target, ip, scope, target_tenant: in_tenant } = event;
  const lists = { roles: "sign_in_roles", groups: "sign_in_groups", fields: "fields", limited_to: "limited_to" };
  const named = Object.entries(lists).map(([name, field]) => [name, event[field]?.join("\n")]);
  const who = subject ? { user: subject, tenant } : { visitor: true };
  return link("explain", { ...who, action, target, ip, scope, in_tenant, ...Object.fromEntries(named) });
}
