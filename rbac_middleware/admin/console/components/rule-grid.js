// Rules as a grid of targets against actions. A row keeps its rule as text, and its cells are drawn from that.

import { ALL, pressed, stateOf, unmetRead } from "../lib/action-words.js";
import { button, el, iconButton, input, moveButtons, table } from "../lib/dom.js";
import { asRules, isMapping } from "../lib/values.js";
import { viewer } from "../lib/viewer.js";
import { ALWAYS, conditionMenu } from "./condition-menu.js";
import { targetAdvice } from "./target-advice.js";

const SAID = { allow: "allowed", deny: "denied", "": "not set" };
const WITHOUT_READ = {
  deny: ["deny implied", "refused, since this product needs read too"],
  "": ["allow needs-read", "allowed only if another rule allows read"],
};
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

const columns = () => [ALL, ...viewer.actions];
const cell = (kind, ...children) => el("td", { class: kind }, children);
const actionCell = (action, mark) => el("td", { class: "action", "data-action": action }, mark);

/** Each rule as its target, its words and when it applies. */
const rowsOf = (rules = []) =>
  rules
    .flatMap(Object.entries)
    .flatMap(([target, said]) =>
      Object.entries(isMapping(said) ? said : { [ALWAYS]: said }).map(([when, words]) => [target, words, when]),
    );
const asPair = ([target, words, when]) => [target, when === ALWAYS ? words : { [when]: words }];

function paint(mark, action, words, target) {
  const { effect, through } = stateOf(words, action, viewer.action_words);
  const own = through ? [`${effect} implied`, `${SAID[effect]} with ${through}`] : [effect, SAID[effect]];
  const [look, said] = WITHOUT_READ[unmetRead(words, action, target, viewer)] ?? own;
  mark.className = `mark ${look}`;
  mark.title = mark.ariaLabel = `${action}: ${said}`;
  return mark;
}

const gridTable = (body, ...more) => table(["Target", ...columns(), "In words", ...more], body, { class: "grid" });

export function gridView(rules) {
  const row = ([target, words, when]) =>
    el(
      "tr",
      {},
      el("th", { scope: "row", class: "target mono" }, target, when !== ALWAYS && el("p", { class: "when" }, when)),
      columns().map((action) => actionCell(action, paint(el("span", { role: "img" }), action, words, target))),
      cell("words mono", words),
    );
  return gridTable(el("tbody", {}, rowsOf(rules).map(row)));
}

function ruleRow([pattern, text, written], { canDeny, noun, remove }) {
  const target = input({ value: pattern, class: "mono", "aria-label": "Target", placeholder: "product/path" });
  const when = conditionMenu(written, noun === "override" ? [] : viewer.conditions);
  const words = input({ value: text, class: "mono", "aria-label": "In words", oninput: () => repaint() });
  const press = (action) => {
    words.value = pressed(words.value, action, viewer, canDeny);
    repaint();
  };
  // Tab stops at one cell of a row, and the arrow keys reach the others.
  const marks = columns().map((action, place) => button("", () => press(action), { tabindex: place ? -1 : 0 }));
  function repaint() {
    words.title = words.value;
    columns().forEach((action, place) => {
      const isFixed = pressed(words.value, action, viewer, canDeny) === words.value;
      paint(marks[place], action, words.value, target.value).ariaDisabled = String(isFixed);
    });
  }
  target.addEventListener("input", repaint);
  repaint();
  const tools = [canDeny && moveButtons(() => node), iconButton("×", `Remove this ${noun}`, () => remove(node))];
  const node = el(
    "tr",
    {},
    cell("target", el("div", {}, target, when.node)),
    columns().map((action, place) => actionCell(action, marks[place])),
    cell("words", words),
    cell("tools", tools),
  );
  return { node, target, read: () => [target.value.trim(), words.value.trim(), when.read()] };
}

function followArrow(event) {
  const step = ARROWS[event.key];
  if (!step || event.altKey || !event.target.matches(".mark")) return;
  event.preventDefault();
  const from = event.target.closest("td");
  const row = event.currentTarget.rows[from.parentNode.sectionRowIndex + step[0]];
  const mark = row?.cells[from.cellIndex + step[1]].querySelector(".mark");
  if (!mark) return;
  for (const each of row.querySelectorAll(".mark")) each.tabIndex = each === mark ? 0 : -1;
  mark.focus();
}

/** Order matters only where a rule can deny, so only there can rows be moved. */
export function gridEditor(rules, { canDeny, noun }) {
  const body = el("tbody", { onkeydown: followArrow });
  const rows = new WeakMap();
  const advice = targetAdvice(() => [...body.rows].map((node) => rows.get(node).target));
  const remove = (node) => {
    (rows.get(node.nextSibling)?.target ?? adder).focus();
    node.remove();
    advice.refresh();
  };
  const add = (rule) => {
    const row = ruleRow(rule, { canDeny, noun, remove });
    rows.set(body.appendChild(row.node), row);
    advice.attach(row.target);
    return row;
  };
  const adder = button(`Add ${noun}`, () => add(["", "none", ALWAYS]).target.focus());
  rowsOf(rules).forEach(add);
  advice.refresh();

  const read = () => {
    const all = [...body.rows].map((node) => rows.get(node).read());
    const filled = all.filter(([target, words]) => target || words !== "none");
    return filled.length ? asRules(filled.map(asPair)) : null;
  };
  const grid = gridTable(body, el("span", { class: "unseen" }, "Arrange"));
  const foot = el("div", { class: "grid-foot" }, adder, legend(canDeny));
  return { node: el("div", { class: "grid-editor" }, grid, foot, advice.node), read };
}

function legend(canDeny) {
  const key = (kind, text) => el("span", {}, el("span", { class: `mark ${kind}` }), text);
  const keys = [key("allow", "allowed"), canDeny && key("deny", "denied"), key("allow implied", "by another word")];
  const needsRead = viewer.write_needs_read.length > 0 && key("allow needs-read", "if another rule allows read");
  return el("p", { class: "legend", "aria-hidden": "true" }, keys, needsRead);
}
