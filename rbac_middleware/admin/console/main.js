// Starts the console, and draws the page that the address names.

import { COLLECTIONS } from "./components/collections.js";
import { problemBox } from "./components/problem.js";
import { firstPage, pageHeader, shell } from "./components/shell.js";
import { fill } from "./lib/dom.js";
import { link, route, start } from "./lib/router.js";
import { loadViewer, placeOf } from "./lib/viewer.js";
import { accountPage } from "./pages/account.js";
import { editorPage } from "./pages/editor.js";
import { entriesPage } from "./pages/entries.js";
import { eventsPage } from "./pages/events.js";
import { explainPage } from "./pages/explain.js";
import { historyPage } from "./pages/history.js";
import { matrixPage } from "./pages/matrix.js";
import { signInPage } from "./pages/signin.js";
import { whatCanPage } from "./pages/what-can.js";
import { whoCanPage } from "./pages/who-can.js";

const PAGES = {
  "who-can": whoCanPage,
  "what-can": whatCanPage,
  matrix: matrixPage,
  explain: explainPage,
  events: eventsPage,
  revisions: historyPage,
  account: accountPage,
};

let latest = 0;

async function content({ page, parameters }) {
  if (Object.hasOwn(PAGES, page)) return PAGES[page](parameters);
  if (!Object.hasOwn(COLLECTIONS, page)) return pageHeader(`There is no page called ${page}`);
  const place = placeOf(page, parameters.tenant);
  return parameters.name || parameters.new ? editorPage(place, parameters.name) : entriesPage(place, parameters);
}

async function pageInShell() {
  try {
    await loadViewer(); // each time, since the last change may have altered the viewer's own rights
  } catch (problem) {
    return signInPage(problem);
  }
  if (!route().page) history.replaceState(null, "", link(firstPage()));
  const failed = (problem) => [pageHeader("This cannot be shown"), problemBox(problem)];
  return shell(route(), await content(route()).catch(failed));
}

async function draw(instead) {
  const turn = ++latest;
  const app = document.getElementById("app");
  app.ariaBusy = "true";
  const drawn = instead ?? (await pageInShell());
  if (turn !== latest) return;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  fill(app, drawn).ariaBusy = "false";
  const heading = app.querySelector("h1");
  document.title = `${heading.textContent} · Access control`;
  scrollTo(0, 0);
  (app.querySelector("[data-first]") ?? heading).focus({ preventScroll: true });
}

start(draw);
