// Talks to the API. Cookies, and whatever a proxy wants, are left to the browser.

import { credentials } from "./credentials.js";

const BASE = Object.assign(new URL("../api/", import.meta.url), { username: "", password: "" });

/** An answer other than success. Its status is 0 if there was no answer. */
export class Problem extends Error {
  constructor(status, { reason, detail, problems = [], tokens }, challenge = "") {
    super(detail);
    Object.assign(this, { status, reason, problems, tokens, challenge });
  }
}

/** Empty values are left out. A list becomes one parameter for each of its items. */
export function queryString(values) {
  const pairs = Object.entries(values).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  return new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")).toString();
}

const notTheApi = () =>
  new Problem(0, { detail: "Something other than the API answered. Reload the page to sign in again." });

const noAnswer = () => {
  throw new Problem(0, { detail: "The server did not answer. Check your connection, and try again." });
};

async function send(method, path, { query = {}, body, headers } = {}) {
  const url = Object.assign(new URL(path, BASE), { search: queryString(query) });
  const sent = {
    ...headers,
    ...(body !== undefined && { "Content-Type": "application/json" }),
    ...(credentials.header() && { Authorization: credentials.header() }),
  };
  const response = await fetch(url, { method, headers: sent, body: JSON.stringify(body) }).catch(noAnswer);
  if (response.ok) return response;
  const answer = await response.json().catch(() => null);
  const challenge = response.headers.get("WWW-Authenticate") ?? "";
  throw new Problem(response.status, { detail: `The server answered ${response.status}.`, ...answer }, challenge);
}

export async function call(method, path, options) {
  const response = await send(method, path, options);
  if (response.status === 204) return null;
  return response.json().catch(() => {
    throw notTheApi();
  });
}

export const get = (path, query) => call("GET", path, { query });

/** Fetches a download. It fails on a proxy's sign-in page, which must not be saved as if it were the file. */
export async function getFile(path, query) {
  const file = await (await send("GET", path, { query })).blob().catch(noAnswer);
  if (file.type.startsWith("text/html")) throw notTheApi();
  return file;
}

/**
 * Makes the browser forget a password from its own prompt, by having the API accept a stand-in in its place.
 * `fetch` cannot do this, since it takes no user and password.
 */
export function replaceBrowserPassword() {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    const failure = new Problem(0, { detail: "The browser may still have your password. Close it to sign out." });
    request.open("POST", new URL("sign-out", BASE), true, "signed-out", "signed-out");
    request.onloadend = () => (request.status === 204 ? resolve() : reject(failure));
    request.send();
  });
}

/** A place is `{collection, tenant}`. Without a tenant, it is at the top level of the policy. */
export const pathOf = ({ collection, tenant }) =>
  tenant ? `tenants/${encodeURIComponent(tenant)}/${collection}` : collection;

/** A plain name goes in the path, where the audit trail shows it. Any other can go in the query. */
export const addressOf = (place, name, beneath = "") =>
  /^\w[\w.:@-]*$/.test(name)
    ? { path: `${pathOf(place)}/${name}${beneath}` }
    : { path: `${pathOf(place)}/-${beneath}`, query: { name } };

/** Finds an entry in its collection's list, since only the list says where it comes from and who may change it. */
export async function findItem(place, name) {
  let after = [...name].slice(0, -1).join(""); // sorts just before the name
  while (after !== null) {
    const { items, next } = await get(pathOf(place), { q: name, after });
    const item = items.find((each) => each.name === name);
    if (item) return item;
    after = next;
  }
  const detail = `There is no \`${pathOf(place)}/${name}\`. It may have been deleted.`;
  throw new Problem(404, { reason: "not_found", detail });
}
