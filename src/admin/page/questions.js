// The two questions: find a request, and explain a token.

import { banner, byId, code, el, field, focusRow, note, pairs, table, tone, utc } from "./elements.js";
import { ask, cause, statusOf } from "./gateway.js";

/**
 * @typedef {import("./elements.js").Child} Child
 * @typedef {import("./gateway.js").Explanation} Explanation
 * @typedef {import("./gateway.js").Group} Group
 */

const GUID = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}";
/** A pasted reply has other GUIDs too, such as the realm's. */
const LABELLED_ID = new RegExp(`(?:SPRequestGuid|request[-_ ]?id|correlation[-_ ]?id)\\W{1,8}(${GUID})`, "gi");
const MAX_IDS = 4;

// Each question counts its askings, so that a slow answer cannot replace a later one.
let searches = 0;
let questions = 0;
/** What opened the panel of a request, and gets the focus back. */
let opener = byId("request-id");

/** The ids that a pasted text may mean, the likeliest first. @param {string} pasted */
function idsIn(pasted) {
  const labelled = [...pasted.matchAll(LABELLED_ID)].map((match) => match[1]);
  const others = pasted.match(new RegExp(GUID, "gi")) ?? pasted.trim().match(/^[\w-]{8,200}$/) ?? [];
  return [...new Set([...labelled, ...others].map((id) => id.toLowerCase()))].slice(0, MAX_IDS);
}

/** @param {string} id @returns {Promise<Child[]>} */
async function record(id) {
  const { hint, ...fields } = await ask(`status/all/requests/${id}`);
  const title = `${fields.status} ${fields.reason ?? "from the backend"}`;
  return [banner(tone(fields.decision), title, hint ?? fields.backend_diagnostics ?? ""), pairs(fields)];
}

/** @param {string} id */
const auditCommand = (id) => el("p", code(`realmgate audit --request ${id} FILE`));

/** @param {string[]} ids */
async function firstRecord(ids) {
  let answer = [note("A request id is a GUID from the reply's request-id or SPRequestGuid header, or its first eight characters.")];
  for (const id of ids) {
    try {
      return await record(id);
    } catch (error) {
      if (statusOf(error) !== 404) return [note(cause(error))];
      answer = [note(cause(error)), auditCommand(ids[0])];
    }
  }
  return answer;
}

/** @param {Promise<Child[]>} answer @param {HTMLElement} from */
async function openPanel(answer, from) {
  const turn = ++searches;
  const body = await answer;
  if (turn !== searches) return;
  const panel = byId("found");
  const close = el("button", "Close");
  close.addEventListener("click", closePanel);
  opener = from;
  panel.replaceChildren(el("h2", "Request", close), ...body);
  panel.hidden = false;
  panel.focus({ preventScroll: true });
  panel.scrollIntoView({ block: "start" });
}

function closePanel() {
  byId("found").hidden = true;
  if (!focusRow(opener)) byId("request-id").focus();
}

/** Shows a row's latest request. If its record has gone since, the row itself still tells. @param {Group} group @param {HTMLElement} link */
export function openRow(group, link) {
  const { request_id, status, reason, decision, hint, site, app, last_time } = group;
  const fromRow = () => [
    banner(tone(decision), `${status} ${reason}`, hint),
    pairs({ request_id, time: utc(last_time), site, app }),
    note("The gateway gives no more of this request now. The audit log has its whole record:"),
    auditCommand(request_id),
  ];
  openPanel(record(request_id).catch(fromRow), link);
}

/** @param {Explanation} answer */
function explanation(answer) {
  const hasIdentity = Object.keys(answer.identity).length > 0;
  const trial = answer.decision === "observed" ? " (once enforced)" : "";
  const verdict = answer.allowed
    ? banner("good", "Allowed", hasIdentity ? "" : "With no identity: this route does not validate the token.")
    : banner("error", `Refused: ${answer.status} ${answer.reason}${trial}`, answer.hint ?? "");
  const checks = answer.checks.map(({ check, passed, found, expected }) => [
    passed ? el("span.tag.good", "ok") : el("span.tag.error", "failed"), check, el("code.long", found), el("code.long.soft", expected),
  ]);
  return [
    verdict,
    el("p.soft", "For ", code(answer.request)),
    ...(hasIdentity ? [el("h3", "Identity"), pairs(answer.identity)] : []),
    table(["Outcome", "Check", "Found", "Expected"], checks),
    ...answer.tokens.flatMap(({ part, header, claims }) => [el("h3", `The ${part}`), el("p.soft", code(JSON.stringify(header))), pairs(claims)]),
  ];
}

async function explain() {
  const [token, url, method, client] = ["token", "url", "method", "client"].map((id) => field(id).value.trim());
  // A curl command says all of this itself, and the fields may be left from the last question.
  const isCurl = /\bcurl(\.exe)? [\s\\^`"'$]*(-|http)/.test(token) && /https?:\/\//.test(token);
  const post = isCurl ? { token, fallback_url: url, client } : { token, url, method: method.toUpperCase(), client };
  const turn = ++questions;
  const shown = await ask("explain", { post }).then(explanation, (error) => [banner("warning", "Cannot explain", cause(error))]);
  if (turn === questions) byId("explanation").replaceChildren(...shown);
}

export function listenForQuestions() {
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    openPanel(firstRecord(idsIn(field("request-id").value)), byId("request-id"));
  });
  byId("explain").addEventListener("submit", (event) => {
    event.preventDefault();
    explain();
  });
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || byId("found").hidden) return;
    event.preventDefault();
    closePanel();
  });
}
