// What a tenant's ceiling cuts off from one of its roles.

import { addressOf, get } from "../lib/api.js";
import { warningList } from "../lib/dom.js";
import { problemBox } from "./problem.js";

const MOST_LISTED = 100; // the API's limit

/** Nothing for a viewer who may read only a part of the role, or for a role that is not in force. */
export async function cutOffNotice(place, name) {
  if (place.collection !== "roles" || !place.tenant) return null;
  const { path, query } = addressOf(place, name, "/cut-off");
  try {
    const { items } = await get(path, query);
    const lines = [...items.map(({ what }) => what), items.length >= MOST_LISTED && "and perhaps more"].filter(Boolean);
    return warningList("The tenant's ceiling cuts off these grants, so nobody gets them", lines);
  } catch (problem) {
    return ![403, 404].includes(problem.status) && problemBox(problem);
  }
}
