// The address after `#` names a page and its parameters, as in `#roles?tenant=acme&name=editor`.

import { queryString } from "./api.js";

let draw;
let isUnsaved = () => false;

export function link(page, parameters = {}) {
  const query = queryString(parameters);
  return query ? `#${page}?${query}` : `#${page}`;
}

export const linkTo = ({ collection, tenant }, name) => link(collection, { tenant, name });

export function route() {
  const [, page, query] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  return { page, parameters: Object.fromEntries(new URLSearchParams(query)) };
}

/** Keeps a search in the address, so that Back and a reload return to it. */
export function remember(parameters) {
  const now = route();
  history.replaceState(null, "", link(now.page, { ...now.parameters, ...parameters }));
}

/** Leaving this page asks first, whenever `test` says that it has unsaved changes. */
export function guardLeaving(test) {
  isUnsaved = test;
}

/** Draws a page afresh, by default this one, without asking. `instead` is drawn in its place. */
export function go(address = location.hash, instead) {
  isUnsaved = () => false;
  if (address !== location.hash) history.pushState(null, "", address);
  return draw(instead);
}

/** Whether the viewer has left the page that has this node. False while that page is still being drawn. */
export const isLeftBehind = (node) => !node.isConnected && document.getElementById("app").ariaBusy === "false";

export function start(drawPage) {
  draw = drawPage;
  addEventListener("hashchange", ({ oldURL }) => {
    if (isUnsaved() && !confirm("Leave without saving your changes?")) history.pushState(null, "", oldURL);
    else go();
  });
  addEventListener("beforeunload", (event) => {
    if (isUnsaved()) event.preventDefault();
  });
  go();
}
