// Every change to the policy comes through here: it is previewed, shown, and made only once it is confirmed.

import { call } from "../lib/api.js";
import { button, chips, el, fill, openDialog, prose, warningList } from "../lib/dom.js";
import { counted } from "../lib/values.js";
import { withTimes } from "./end-dates.js";
import { showProblem } from "./problem.js";

const OMISSIONS = ["incomplete", "withheld"]; // the kinds of warning which say that effects are missing
const BESIDE_OTHERS = "Beside other roles: only for someone who also holds a role that allows it.";

let isConfirming = false;

/**
 * Gives the preview if the change was made, or else false. If the API refuses it, the reason is put in `problems`,
 * unless `wording.recover(problem, wasSent)` deals with it. `wording.lead(preview)` gives what the dialog starts with.
 */
export async function confirmChange({ method, path, ...options }, problems, wording) {
  if (isConfirming) return false;
  isConfirming = true;
  document.body.classList.add("waiting");
  fill(problems);
  let wasSent = false;
  try {
    const preview = await call(method, path, { ...options, query: { ...options.query, preview: "yes" } });
    if (!(await confirmed(preview, wording, wording.lead?.(preview)))) return false;
    wasSent = true;
    await call(method, path, options);
    return preview;
  } catch (problem) {
    if (!(await wording.recover?.(problem, wasSent))) showProblem(problems, problem);
    return false;
  } finally {
    isConfirming = false;
    document.body.classList.remove("waiting");
  }
}

function confirmed(preview, { title, verb, summary, listsEntries, tone = "" }, lead) {
  const { entries, changes, counts, warnings, affected } = preview;
  const isWhole = !warnings.some(({ kind }) => OMISSIONS.includes(kind));
  const isEmpty = entries.length === 0;
  const warning = ({ entry, kind, message }) => [
    entries.length > 1 && !OMISSIONS.includes(kind) && `${entry}: `,
    prose(message).map((part) => (typeof part === "string" ? withTimes(part) : part)),
  ];
  const content = isEmpty
    ? el("p", { class: "muted" }, "This would change nothing.")
    : [
        warningList("Check before you go on", warnings.map(warning)),
        el("h3", {}, "Who gains and loses what"),
        (changes.length > 0 || !isWhole) && el("p", { class: "affected" }, headcount(affected)),
        effects(changes, counts, isWhole),
        listsEntries && [el("h3", {}, "Entries that change"), chips(entries)],
        summary && [el("h3", {}, "What is written"), summary],
      ];
  // For a destructive change the focus starts on Cancel, so that a stray Enter does no harm.
  const cancel = button("Cancel", () => dialog.close(), { autofocus: isEmpty || tone === "danger" });
  const accept = button(verb, () => dialog.close("yes"), { class: `primary ${tone}`, autofocus: true });
  const buttons = el("div", { class: "actions" }, cancel, !isEmpty && accept);
  const dialog = openDialog(title, el("div", { class: "body" }, lead, content), buttons);
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes")));
}

function headcount({ users, others }) {
  const listed = users === 0 ? "no listed user" : counted(users, "user");
  return `This affects ${listed}.${others ? " It may reach others by their sign-in, a group or a default role." : ""}`;
}

/** Losses come first. The API lists at most 100 of them and 100 gains, and counts them all. */
function effects(changes, { losses, gains }, isWhole) {
  if (changes.length === 0) {
    return el("p", { class: "muted" }, isWhole ? "Nobody's access changes." : "No gain or loss can be shown.");
  }
  const lost = `${losses.toLocaleString("en")} ${losses === 1 ? "loss" : "losses"}`;
  const tally = [losses > 0 && lost, gains > 0 && counted(gains, "gain")].filter(Boolean).join(" and ");
  return [
    el("p", { class: "affected" }, el("strong", {}, isWhole ? tally : `At least ${tally}`)),
    effectList(changes.filter(({ gain }) => !gain), losses, "losses"),
    effectList(changes.filter(({ gain }) => gain), gains, "gains"),
    changes.some(({ what }) => what.includes("beside other roles")) && el("p", { class: "hint" }, BESIDE_OTHERS),
  ];
}

function effectList(changes, count, kind) {
  const parties = new Map(changes.map(({ who }) => [who, []]));
  for (const { who, gain, what } of changes) {
    parties.get(who).push(el("dd", { class: gain ? "gain" : "loss" }, withTimes(what)));
  }
  const rows = [...parties].map(([who, lines]) => el("div", {}, el("dt", {}, who), lines));
  const more = count - changes.length;
  return [
    rows.length > 0 && el("dl", { class: `effects ${kind}` }, rows),
    more > 0 && el("p", { class: "affected muted" }, `And ${more.toLocaleString("en")} more of the ${kind}.`),
  ];
}
