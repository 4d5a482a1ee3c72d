// Builds elements. A string always becomes a text node, so no name can ever be read as markup.

const LINES_SHOWN = 5;
const CHIPS_SHOWN = 20;

let lastId = 0;

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Makes an element. Options such as `onclick` are listeners, and the rest attributes. False ones are left out. */
export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...present(children));
  return node;
}

export const newId = () => `id-${++lastId}`;

export const button = (label, onclick, attributes) => el("button", { type: "button", onclick, ...attributes }, label);

export const iconButton = (sign, label, onclick, attributes) =>
  button(sign, onclick, { class: "icon", "aria-label": label, title: label, ...attributes });

/** Move `row()` among its siblings. The neighbour moves instead, which leaves the focus on the button. */
export function moveButtons(row, name, onMove) {
  const move = (neighbour, side) => () => {
    if (row()[neighbour]) row()[side](row()[neighbour]);
    onMove?.();
  };
  const label = (way) => ["Move", name, way].filter(Boolean).join(" ");
  return [
    iconButton("↑", label("up"), move("previousSibling", "after"), { class: "icon up" }),
    iconButton("↓", label("down"), move("nextSibling", "before"), { class: "icon down" }),
  ];
}

export const submitButton = (label) => el("button", { class: "primary" }, label);

export const input = (attributes) =>
  el("input", { type: "text", autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });

export const badge = (text, tone = "") => el("span", { class: `badge ${tone}` }, text);

export const muted = (...children) => el("span", { class: "muted" }, children);

export const chips = (names) => el("ul", { class: "chips" }, names.map((name) => el("li", {}, name)));

/** `options` are pairs of a value and its label. */
export function select(options, chosen, attributes) {
  const option = ([value, label]) => el("option", { value, selected: value === chosen }, label);
  return el("select", attributes, options.map(option));
}

/** An option of a datalist. Its label repeats the value, since Firefox shows and searches only the label. */
export const suggestion = (value, note) => el("option", { value, label: note ? `${value} · ${note}` : null });

/** A long list is folded, so that it does not push the rest out of sight. */
function folded(items, shown, draw, summary = `${items.length - shown} more`) {
  const rest = items.slice(shown);
  const more = rest.length > 0 && el("details", {}, el("summary", {}, summary), draw(rest));
  return [items.length > 0 && draw(items.slice(0, shown)), more];
}

export const foldedList = (lines, summary) =>
  folded(lines, LINES_SHOWN, (some) => el("ul", {}, some.map((line) => el("li", {}, line))), summary);

export const foldedChips = (names) => folded(names, CHIPS_SHOWN, chips);

/** Null if there are no lines. */
export function warningList(title, lines) {
  if (lines.length === 0) return null;
  return el("section", { class: "notice warn", "aria-label": title }, el("strong", {}, title), foldedList(lines));
}

export function form(onSubmit, attributes, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return el("form", { ...attributes, onsubmit }, children);
}

/** A control, or a group of them, with its label and a hint. */
export function field(label, control, hint, { wide = false } = {}) {
  const note = hint && el("p", { class: "hint", id: newId() }, prose(hint));
  const attributes = { class: wide ? "field wide" : "field" };
  if (!control.labels) {
    return el("fieldset", { ...attributes, "aria-describedby": note?.id }, el("legend", {}, label), control, note);
  }
  control.id = newId();
  if (note) control.setAttribute("aria-describedby", note.id);
  return el("div", attributes, el("label", { for: control.id }, label), control, note);
}

export function table(headings, body, attributes) {
  const head = el("thead", {}, el("tr", {}, headings.map((text) => el("th", { scope: "col" }, text))));
  return el("div", { class: "scroll" }, el("table", attributes, head, body));
}

/** The server's messages quote values in backticks. */
export const prose = (text) => text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? el("code", {}, part) : part));

export function time(stamp) {
  const text = new Date(stamp).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
  return el("time", { datetime: stamp, title: stamp }, text);
}

/** Enter in this input does `action`, and does not submit the form around it. */
export const onEnter = (action) => (event) => {
  if (event.key !== "Enter" || event.isComposing) return;
  event.preventDefault();
  action();
};

export function debounced(action, milliseconds = 150) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}

/** Shows a short message, which screen readers also speak. */
export function announce(text) {
  const toast = el("p", { class: "toast" }, text);
  fill(document.getElementById("status"), toast);
  setTimeout(() => toast.remove(), 5000);
}

/** Opens a modal dialog. The browser keeps the focus inside it, and gives it back on closing. */
export function openDialog(title, ...children) {
  const heading = el("h2", { id: newId() }, title);
  const dialog = el("dialog", { "aria-labelledby": heading.id, onclose: () => dialog.remove() }, heading, children);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
