// Saves an answer of the API as a file. It is fetched and not linked to, since a link would not carry a pasted token.

import { getFile } from "../lib/api.js";
import { button, el, fill } from "../lib/dom.js";
import { showProblem } from "./problem.js";

export async function download(name, path, query) {
  const href = URL.createObjectURL(await getFile(path, query));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** `request` gives the `{path, query}` of what is on show. A refusal goes in `problems`. */
export function csvButton(name, request, problems) {
  const node = button("Download CSV", async () => {
    if (node.ariaBusy) return;
    const { path, query } = request();
    fill(node, "Downloading…").ariaBusy = "true";
    fill(problems);
    const failed = (problem) => showProblem(problems, problem);
    await download(`${name}.csv`, path, { ...query, format: "csv", warnings: "rows" }).catch(failed);
    fill(node, "Download CSV").ariaBusy = null;
  });
  return node;
}
