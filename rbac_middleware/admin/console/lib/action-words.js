// A rule's action words, as the grid's cells see them. Words are rewritten only when one of their cells is pressed.

export const ALL = "all";

const WRITE = ["create", "update", "delete"];

function parse(text) {
  const said = { allow: [], deny: [] };
  for (const part of text.toLowerCase().split(",")) {
    const word = part.trim().replace(/\s+/g, " ");
    if (word === "deny") said.deny.push(ALL);
    else if (word.startsWith("deny ")) said.deny.push(word.slice("deny ".length));
    else if (word && word !== "none") said.allow.push(word);
  }
  const canonical = (words) => words.map((word) => (word === "full" ? ALL : word));
  return { allow: canonical(said.allow), deny: canonical(said.deny) };
}

/** Allowing words come first: a plain word after `deny WORD` is an error. */
function format({ allow, deny }) {
  return [...allow, ...deny.map((word) => (word === ALL ? "deny" : `deny ${word}`))].join(", ") || "none";
}

/** `write` is short for three actions, unless the policy declares an action of that name. */
const shortFor = (word, actions) => (word === "write" && !actions.includes(word) ? WRITE : [word]);

/**
 * A cell's `effect` is "allow", "deny" or "". If another word decides it, such as `all` or an action that implies it,
 * `through` is that word. `meanings` has the actions that the policy allows, and denies, for each word.
 */
export function stateOf(text, action, meanings) {
  const said = parse(text);
  for (const effect of ["deny", "allow"]) {
    if (said[effect].includes(action)) return { effect };
    const wider = said[effect].find((word) => word === ALL || meanings[word]?.[effect]?.includes(action));
    if (wider) return { effect, through: wider };
  }
  return { effect: "" };
}

/** In a product with `write_needs_read`, what a rule that allows the action does about `read`: "deny", or "". */
export function unmetRead(text, action, target, { action_words: meanings, write_needs_read: products }) {
  const effectOn = (each) => stateOf(text, each, meanings).effect;
  if (!products.includes(target.match(/[^/#\s]+/)?.[0]) || effectOn(action) !== "allow") return null;
  if (target.includes("#")) return ""; // it is the whole target that must be readable
  return effectOn("read") === "allow" ? null : effectOn("read");
}

/** The rule's words after a cell is pressed. Each press goes from nothing to allowed, to denied, and back. */
export function pressed(text, action, { actions, action_words: meanings }, canDeny) {
  const { effect, through } = stateOf(text, action, meanings);
  const next = effect === "" ? "allow" : effect === "allow" && canDeny ? "deny" : "";
  const said = parse(text);
  if (action === ALL) return { allow: format({ ...said, allow: [ALL] }), deny: "deny", "": "none" }[next];
  // `all` is never turned into a list, which would miss actions that are declared later. Only a deny can narrow it.
  if (through === ALL && next !== "deny") return text;
  const without = (words) =>
    words
      .flatMap((word) => (shortFor(word, actions).includes(action) ? shortFor(word, actions) : word))
      .filter((word) => word !== action);
  const words = { allow: without(said.allow), deny: without(said.deny) };
  if (next) words[next].push(action);
  return format(words);
}
