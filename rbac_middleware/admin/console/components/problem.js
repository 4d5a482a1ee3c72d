// Says why the API refused, and what to do about it.

import { Problem } from "../lib/api.js";
import { credentials } from "../lib/credentials.js";
import { announce, el, fill, foldedList, prose } from "../lib/dom.js";
import { withTimes } from "./end-dates.js";
import { tokenEntry } from "./token-box.js";

const BY_REASON = {
  escalation: "You cannot give access that you lack",
  lock_out: "This would lock you out",
  changed_since: "This can no longer be undone",
  nothing_to_undo: "There is nothing to undo",
  user_disabled: "This account is disabled",
  in_use: "Something still depends on this",
  invalid_credentials: "The credentials were not accepted",
};
const BY_STATUS = {
  0: "No answer",
  400: "This needs mending",
  401: "You are not signed in",
  403: "You may not do this",
  404: "Not found",
  409: "This conflicts with the policy",
  412: "Nothing was saved",
  422: "This needs mending",
  429: "Too many requests",
};
const WHOM_TO_ASK = /^((?:[^`]|`[^`]*`)*?\.) (Ask .*)$/s; // the last sentence, which says who can make the change

const sentence = (text) => prose(text).map((part) => (typeof part === "string" ? withTimes(part) : part));

export function problemBox(problem) {
  if (!(problem instanceof Problem)) reportError(problem); // the console's own fault
  const { status, reason, problems = [] } = problem;
  const [, message, whomToAsk] = problem.message.match(WHOM_TO_ASK) ?? [null, problem.message];
  const title = BY_REASON[reason] ?? BY_STATUS[status] ?? "Something went wrong";
  const repeats = message === `${title}.` || (problems.length > 0 && message.includes(problems[0]));
  return el(
    "div",
    { class: "notice bad", role: "alert", tabindex: -1 },
    el("strong", {}, title),
    reason && el("span", { class: "code" }, `${status} ${reason}`),
    !repeats && el("p", {}, prose(message)),
    foldedList(problems.map(sentence), "Show the rest"),
    whomToAsk && el("p", { class: "whom-to-ask" }, prose(whomToAsk)),
  );
}

/** Puts the problem in `slot`, with a way out that keeps what has been typed wherever there is one. */
export function showProblem(slot, problem) {
  const box = problemBox(problem);
  if (problem.status === 401 && credentials.hasToken()) {
    const renewed = () => {
      fill(slot);
      announce("The new token is in use. Try again.");
    };
    box.append(tokenEntry(renewed));
  }
  showAlert(slot, box);
}

/** Also takes down the last announcement, which would seem to be about this. */
export function showAlert(slot, box) {
  fill(document.getElementById("status"));
  fill(slot, box);
  box.focus();
}
