// Creates, changes and deletes an entry. If it is no longer as it was read, what has been typed is kept.

import { addressOf } from "../lib/api.js";
import { announce, button, el, prose } from "../lib/dom.js";
import { go, linkTo } from "../lib/router.js";
import { describe, same } from "../lib/values.js";
import { may } from "../lib/viewer.js";
import { COLLECTIONS } from "./collections.js";
import { confirmChange } from "./confirm-change.js";
import { difference } from "./difference.js";
import { fates } from "./fates.js";
import { changesSince, latestOf, showMeanwhile } from "./meanwhile.js";

const write = (method, place, name, more) => ({ method, ...addressOf(place, name), ...more });

const sameValue = (one, other) => same(describe(one), describe(other));

const has = (fields, wanted) => Object.keys(wanted).every((name) => sameValue(fields[name], wanted[name]));

const ways = (...buttons) => el("div", { class: "actions" }, buttons);

/** One editor's writes. `known` is the entry's `{item, fields}` as the viewer last saw it, if it exists. */
export function saving(place, problems, known) {
  const { noun, body: bodyOf = (fields) => fields } = COLLECTIONS[place.collection];
  const opened = known?.fields;
  let wasUnanswered = false; // a write got no answer, so it may have been stored

  const finish = async (address, message) => {
    await go(address);
    announce(message);
    return true;
  };

  /** `explain` is given the entry as it is now. If that cannot be read, the API's own words are shown. */
  const recovery = (name, explain) => async (problem, wasSent) => {
    wasUnanswered ||= wasSent && (problem.status === 0 || problem.status >= 500);
    return problem.status === 412 && latestOf(place, name).then(explain).catch(() => false);
  };

  async function create(name, fields) {
    const taken = async (latest) => {
      if (!latest) return false;
      if (wasUnanswered && has(latest.fields, fields) && has(fields, latest.fields)) {
        return finish(linkTo(place, name), `Created ${name}: your earlier try had gone through.`);
      }
      const advice = `There is a ${noun} called ${name} already. Your edits are kept: choose another name.`;
      return showMeanwhile(problems, "This name is taken", el("p", {}, advice), await changesSince(place, name));
    };
    const request = write("PUT", place, name, { body: bodyOf(fields), headers: { "If-None-Match": "*" } });
    const wording = { title: `Create the ${noun} ${name}?`, verb: "Create", summary: difference({}, fields) };
    if (await confirmChange(request, problems, { ...wording, recover: recovery(name, taken) })) {
      await finish(linkTo(place, name), `Created ${name}.`);
    }
  }

  async function whatChanged(latest) {
    const told = await changesSince(place, known.item.name, known.item.etag);
    if (told || !latest) return told;
    return difference(known.fields, latest.fields) ?? el("p", {}, "The change is to something that you cannot see.");
  }

  /** `changes()` has the edited fields. `submit` sends the form again. */
  async function update(changes, submit) {
    const [{ name, etag }, body] = [known.item, changes()];
    if (Object.keys(body).length === 0) return announce("Nothing has changed.");

    async function deleted() {
      const whole = () => Object.entries({ ...opened, ...changes() }).filter(([, value]) => value !== null);
      const again = may("create", place) && button("Create it again", () => create(name, Object.fromEntries(whole())));
      const kept = el("p", {}, "Your edits are still in the form below.");
      return showMeanwhile(problems, `${name} has been deleted`, await whatChanged(null), kept, ways(again));
    }

    async function changed(latest) {
      if (wasUnanswered && has(latest.fields, body)) {
        return finish(undefined, `Saved ${name}: your earlier try had gone through.`);
      }
      const clashes = (field) => ![opened, body].some((each) => sameValue(each[field], latest.fields[field]));
      const both = Object.keys(body).filter(clashes).map((field) => `\`${field}\``);
      const advice = both.length
        ? `Your edits are kept. You changed ${both.join(" and ")} too, so saving replaces that with yours.`
        : "Your edits are kept, and saving them leaves these changes as they are.";
      const keep = () => {
        known = latest;
        submit();
      };
      const buttons = ways(button("Review my changes again", keep), button("Discard my changes", () => go()));
      const title = `${name} has changed since you opened it`;
      return showMeanwhile(problems, title, await whatChanged(latest), el("p", {}, prose(advice)), buttons);
    }

    // A tenant's first entry for a locked role holds only what it adds.
    const before = known.item.shared?.locked && known.item.origin === "shared" ? {} : known.fields;
    const request = write("PATCH", place, name, { body, headers: { "If-Match": etag } });
    const summary = difference(before, { ...before, ...body });
    const wording = { title: `Save changes to ${name}?`, verb: "Save", summary };
    const recover = recovery(name, (latest) => (latest ? changed(latest) : deleted()));
    if (await confirmChange(request, problems, { ...wording, recover })) await finish(undefined, `Saved ${name}.`);
  }

  async function remove(wording) {
    const { name, etag, origin, shared } = known.item;
    const next = linkTo(place, origin !== "store" || shared ? name : null);
    const explain = async (latest) => {
      if (!latest?.item.deletable) return !latest && finish(next, `${name} had been deleted already.`);
      const again = button(`${wording.verb} all the same`, () => {
        known = latest;
        remove(wording);
      });
      return showMeanwhile(problems, `${name} has changed since you opened it`, await whatChanged(latest), ways(again));
    };
    const request = write("DELETE", place, name, { headers: { "If-Match": etag } });
    const lead = (preview) => fates(preview, { only: ["lose_password"] });
    const recover = recovery(name, explain);
    if (await confirmChange(request, problems, { ...wording, tone: "danger", lead, recover })) {
      await finish(next, `${wording.done} ${name}.`);
    }
  }

  /** A new password is a new revision. The next save builds on it, unless something else has changed too. */
  async function passwordSet() {
    const latest = await latestOf(place, known.item.name).catch(() => null);
    if (latest && same(latest.fields, known.fields)) known = latest;
  }

  return { create, update, remove, passwordSet };
}
