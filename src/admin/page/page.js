// The admin page: its header, the secret, the filter, and keeping the status fresh.

import { byId, el, field, number, setText, span, visible } from "./elements.js";
import { ask, cause, hasSecret, statusOf, useSecret } from "./gateway.js";
import { listenForQuestions } from "./questions.js";
import { showSections, sum } from "./sections.js";

/** @typedef {import("./gateway.js").Status} Status */

// Together they are under ten seconds, within which a hung gateway must show.
const REFRESH_SECONDS = 3;
const TIMEOUT_SECONDS = 5;

/** When the status that is shown came, by the browser's clock. @type {number?} */
let shownAt = null;
/** Why the last refresh failed. @type {string?} */
let failure = null;
let refreshes = 0;
let timer = 0;

/** The worst thing that the status tells of, for the header. @param {Status} status @returns {[string, string]} */
function verdict(status) {
  const count = (/** @type {string} */ level) => status.alerts.filter((alert) => alert.level === level).length;
  const plural = (/** @type {number} */ many, /** @type {string} */ word) => `${many} ${word}${many > 1 ? "s" : ""}`;
  const recent = status.traffic.slice(-2);
  const failed = sum(recent.flatMap((sample) => sample.failed));
  const all = sum(recent.flatMap((sample) => sample.counts));
  if (status.not_ready) return ["error", "not ready"];
  if (count("error")) return ["error", plural(count("error"), "problem")];
  if (failed) return [failed * 10 > all ? "error" : "warning", `${number(failed)} of ${number(all)} recent requests failed`];
  return count("warning") ? ["warning", `ready, ${plural(count("warning"), "warning")}`] : ["good", "ready"];
}

/** @param {string} level @param {string} text */
function showState(level, text) {
  byId("state").className = `tag ${level}`;
  setText(byId("state"), text);
}

/** @param {Status} status */
function render(status) {
  const { hash, last_reload } = status.configuration;
  const reload = last_reload === null ? "" : ` · last reload ${span(status.time - last_reload)} ago`;
  const about = `${status.version} · up ${span(status.time - status.started)} · configuration ${hash.slice(0, 12)}${reload}`;
  setText(byId("about"), visible(`${status.replica} · ${about}`));
  showState(...verdict(status));
  const grave = status.alerts.filter((alert) => alert.level !== "notice").length;
  document.title = grave ? `(${grave}) Realmgate` : "Realmgate";
  byId("scope").hidden = status.replicas.length < 2;
  showSections(status);
  applyFilter();
  for (const link of byId("links").querySelectorAll("a")) link.hidden = byId(link.hash.slice(1)).hidden;
}

/** Hides the rows that lack one of the filter's words. */
function applyFilter() {
  const words = field("filter").value.toLowerCase().split(/\s+/).filter(Boolean);
  const rows = [.../** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll(".status tbody"))];
  for (const row of rows) {
    // A title has the id behind an app's name, and a request's whole id.
    const texts = words.length ? [...row.querySelectorAll("td, [title]")].map((node) => node.getAttribute("title") ?? node.textContent) : [];
    const text = texts.join(" ").toLowerCase();
    row.hidden = !words.every((word) => text.includes(word));
  }
  setText(byId("matches"), words.length ? `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows` : "");
}

function showAge() {
  byId("stale").hidden = failure === null;
  document.body.classList.toggle("outdated", failure !== null);
  if (failure === null) return;
  showState("error", "no contact");
  document.title = "(!) Realmgate";
  setText(byId("failure"), visible(failure));
  setText(byId("age"), shownAt === null ? "" : `What is shown below is ${span(Math.round((Date.now() - shownAt) / 1000))} old.`);
}

function askForSecret() {
  showState("warning", "locked");
  const wrong = el("p.alert.error", "That secret is wrong.");
  byId("wrong-secret").replaceChildren(...(hasSecret() ? [wrong] : []));
  field("secret").select();
  field("secret").focus();
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++refreshes;
  const path = field("all-replicas").checked ? "status/all" : "status";
  let isLocked = false;
  try {
    const status = await ask(path, { seconds: TIMEOUT_SECONDS });
    if (turn !== refreshes) return;
    render(status);
    field("secret").value = "";
    shownAt = Date.now();
    failure = null;
  } catch (error) {
    if (turn !== refreshes) return;
    isLocked = statusOf(error) === 401;
    failure = isLocked ? null : cause(error);
  }
  byId("unlock").hidden = !isLocked;
  document.body.classList.toggle("locked", isLocked);
  showAge();
  if (isLocked) askForSecret();
  else timer = setTimeout(refresh, REFRESH_SECONDS * 1000);
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  useSecret(field("secret").value);
  refresh();
});
byId("filter").addEventListener("input", applyFilter);
byId("all-replicas").addEventListener("change", refresh);
listenForQuestions();
setInterval(showAge, 1000);
refresh();
