// The admin page. Text from the gateway may come from a hostile token, so it only ever becomes text nodes.

/**
 * @typedef {Node | string} Child
 * @typedef {{level: string, title: string, detail: string}} Alert
 * @typedef {{reason: string, decision: string, by: string, site: string?, app: string?, claimed: boolean,
 *   others: boolean, count: number, backend_accepted: number, backend_refused: number, last_time: number,
 *   request_id: string, status: number, hint: string}} Group
 * @typedef {{version: string, time: number, started: number, not_ready: string?, alerts: Alert[],
 *   configuration: {hash: string, last_reload: number?}, sites: {site: string, enforce: boolean}[],
 *   decisions: string[], totals: number[], traffic: {time: number, counts: number[]}[], refusals: Group[],
 *   keys: {issuer: string, issuer_name: string?, key: string, subject: string?, expires: number?,
 *     last_use: number?, blocked: boolean}[],
 *   key_sources: {issuer: string, url: string, last_success: number?, error: string?}[],
 *   apps: {app: string, name: string?, issuer: string, key: string, count: number, last_time: number}[],
 *   backends: {site: string, backend: string, up: boolean, in_flight: number, draining: boolean}[]}} Status
 * @typedef {{allowed: boolean, reason: string?, status: number?, decision: string, hint: string?,
 *   tokens: {part: string, header: unknown, claims: unknown}[], identity: Record<string, string>,
 *   checks: {check: string, passed: boolean, found: string, expected: string}[]}} Explanation
 */

const REFRESH_MS = 5000;
/** More would push everything else off the screen. */
const MAX_ALERTS = 8;
const DAY = 86400;
/** From the bottom of a bar to its top. */
const STACK = ["allowed", "passed", "challenged", "observed", "refused"];
const LABELS = new Map([["passed", "passed unjudged"], ["observed", "would be refused"]]);

// Building blocks

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
const field = (id) => /** @type {HTMLInputElement} */ (byId(id));
/** @param {number} count */
const number = (count) => count.toLocaleString("en");

/** Spells out characters that are invisible or turn text around. @param {string} text */
const visible = (text) =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${c.codePointAt(0)?.toString(16)}}`);

/** @param {string} spec A tag with its classes, as "p.soft". @param {Child[]} children */
function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  node.append(...children.map((child) => (typeof child === "string" ? visible(child) : child)));
  return node;
}

/** @param {string} tag @param {Record<string, string | number>} attributes @param {Child[]} children */
function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** @param {string} text */
const code = (text) => el(text.length > 44 ? "code.long" : "code", text);
/** @param {string} text */
const soft = (text) => el("span.soft", text);
/** @param {string} text */
const note = (text) => el("p.soft", text);
/** A challenge is routine, and a trial has refused nothing yet. @param {string} decision */
const tone = (decision) => (decision === "challenged" ? "soft" : decision === "observed" ? "warning" : "error");
/** @param {string} level @param {string} title @param {string} detail */
const banner = (level, title, detail) => el(`p.alert.${level}`, el("strong", title), " ", el("span", detail));

/**
 * @param {string[]} heading A leading # marks a column of numbers.
 * @param {Child[][]} rows A row's extra cell goes on a line of its own.
 */
function table(heading, rows) {
  const kinds = heading.map((name) => (name.startsWith("#") ? ".number" : ""));
  const head = el("thead", el("tr", ...heading.map((name, at) => el(`th${kinds[at]}`, name.replace("#", "")))));
  const bodies = rows.map((cells) => {
    const body = el("tbody", el("tr", ...kinds.map((kind, at) => el(`td${kind}`, cells[at]))));
    if (cells[heading.length]) {
      const hint = el("td.hint", cells[heading.length]);
      hint.setAttribute("colspan", String(heading.length));
      body.append(el("tr", hint));
    }
    return body;
  });
  return el("div.scroll", el("table", head, ...bodies));
}

/** @param {unknown} value */
function pairs(value) {
  const entries = value && typeof value === "object" ? Object.entries(value) : [["value", value]];
  const list = el("dl");
  for (const [name, own] of entries.filter(([, own]) => own !== null)) {
    list.append(el("dt", String(name)), el("dd", typeof own === "string" ? own : JSON.stringify(own)));
  }
  return list;
}

/** @param {number} seconds */
function span(seconds) {
  const s = Math.max(0, seconds);
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min`;
  return s < 2 * DAY ? `${Math.floor(s / 3600)} h` : `${Math.floor(s / DAY)} days`;
}

/** In UTC, as the audit log has it. @param {number} time */
const utc = (time) => new Date(time * 1000).toISOString().replace(".000", "");

/** Counts from the gateway's clock, since the browser's may differ. @param {Status} status @param {number} time */
function ago(status, time) {
  const node = el("time", `${span(status.time - time)} ago`);
  node.title = utc(time);
  return node;
}

/** Leaves a section alone while someone selects text or tabs through it. @param {string} id @param {Child[]} children */
function show(id, children) {
  const [node, selection] = [byId(id), getSelection()];
  const isSelected = selection && !selection.isCollapsed && node.contains(selection.anchorNode);
  if (isSelected || node.querySelector(":focus-visible")) return;
  const scrolled = [...node.querySelectorAll(".scroll")].map((box) => box.scrollLeft);
  node.hidden = children.length === 0;
  node.replaceChildren(...children);
  node.querySelectorAll(".scroll").forEach((box, at) => (box.scrollLeft = scrolled[at] ?? 0));
}

/** @param {string} path @param {RequestInit} [options] */
async function ask(path, options) {
  // `fetch` refuses a base URL with a password in it, and the path may have a proxy's prefix.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(20000) }).catch(() => {
    throw new Error("The gateway does not answer.");
  });
  if (!response.ok) throw new Error((await response.text()).trim().slice(0, 300) || `It answered ${response.status}.`);
  return response.json();
}

/** @param {unknown} error */
const cause = (error) => (error instanceof Error ? error.message : String(error));

// The status

/** @param {Status} status */
function traffic(status) {
  const samples = status.traffic;
  const kinds = STACK.map((name) => ({ name, label: LABELS.get(name) ?? name, at: status.decisions.indexOf(name) }));
  const totals = kinds
    .filter(({ name, at }) => status.totals[at] > 0 || name === "allowed" || name === "refused")
    .map(({ name, label, at }) => el(`span.${name}`, el("i"), el("strong", number(status.totals[at])), label));
  const peak = Math.max(0, ...samples.map(({ counts }) => counts.reduce((sum, count) => sum + count, 0)));
  const slots = Math.max(samples.length, 30);
  const bars = samples.map(({ time, counts }, index) => {
    const place = { x: slots - samples.length + index + 0.1, width: 0.8 };
    const present = kinds.filter(({ at }) => counts[at] > 0);
    let y = 108;
    const parts = present.map(({ name, at }) => {
      // One refusal among thousands must still show.
      const height = Math.max(2, (100 * counts[at]) / peak);
      y -= height;
      return svg("rect", { ...place, y, height, class: name });
    });
    const words = present.map(({ label, at }) => `${number(counts[at])} ${label}`).join(", ");
    return svg("g", {}, svg("title", {}, `${utc(time)}: ${words}`), ...parts);
  });
  const about = `Requests per 10 s, at most ${number(peak)}`;
  const frame = { viewBox: `0 0 ${slots} 108`, preserveAspectRatio: "none" };
  return [
    el("h2", "Traffic"),
    el("div.totals", ...totals, el("span", el("strong"), "since the start")),
    svg("svg", { ...frame, class: "chart", role: "img", "aria-label": about }, ...bars),
    el("div.axis", el("span", `${span(slots * 10)} ago`), el("span", about), el("span", "now")),
  ];
}

/** @param {Status} status @param {Group[]} groups */
function groupTable(status, groups) {
  const isTrial = groups[0].by === "trial";
  const names = new Map(status.apps.map(({ app, name }) => [app, name]));
  const app = (/** @type {Group} */ { app, claimed, others }) => {
    if (app === null) return soft(others ? "others" : "–");
    const name = claimed ? null : names.get(app);
    const node = name ? el("span", name) : el("span", code(app), ...(claimed ? [" ", el("span.tag.soft", "claimed")] : []));
    node.title = claimed ? "The token says so, and nothing proves it" : visible(app);
    return node;
  };
  const rows = groups.map((group) => {
    const link = el("button.id", group.request_id.slice(0, 8));
    link.title = `Show request ${group.request_id}`;
    link.addEventListener("click", () => find(group.request_id));
    const counts = isTrial ? [group.count, group.backend_accepted, group.backend_refused] : [group.count];
    const reason = el(`code.reason.${tone(group.decision)}`, group.reason);
    return [reason, ...counts.map(number), group.site ?? soft("–"), app(group), ago(status, group.last_time), link, group.hint];
  });
  const counts = isTrial ? ["#Count", "#Farm accepted", "#Farm refused"] : ["#Count"];
  const node = table(["Reason", ...counts, "Site", "App", "Last", "Request"], rows);
  node.classList.add("groups");
  return node;
}

/** @param {Status} status */
function refusals(status) {
  const trials = new Set(status.sites.filter((site) => !site.enforce).map((site) => site.site));
  /** @param {string} who @param {(group: Group) => boolean} [wanted] */
  const by = (who, wanted = () => true) => status.refusals.filter((group) => group.by === who && wanted(group));
  /** @param {Group} group */
  const inTrial = (group) => trials.has(group.site ?? "");
  /** @param {Group[]} groups @param {Child[]} heading */
  const part = (groups, ...heading) => (groups.length ? [...heading, groupTable(status, groups)] : []);

  const ours = part(by("gateway"));
  show("refusals", [el("h2", "Refused by the gateway"), ...(ours.length ? ours : [note("Nothing since the start.")])]);

  const disputes = [
    ...part(by("trial", (group) => group.backend_accepted > 0), el("h3", "Enforcing would break these: the farm accepts them")),
    ...part(by("backend", inTrial), el("h3", "The gateway would allow these, and the farm refuses them")),
  ];
  const agreed = part(by("trial", (group) => group.backend_accepted === 0), el("h3.soft", "No disagreement: the farm accepted none of these"));
  const trial = [
    el("h2", "Trial: where the gateway and the farm disagree"),
    ...(disputes.length ? disputes : [note("Nowhere so far.")]),
    ...agreed,
  ];
  show("trial", trials.size || disputes.length || agreed.length ? trial : []);

  const theirs = by("backend", (group) => !inTrial(group));
  const why = note("The token is good here. Look at the backend's own trust and permissions.");
  show("backend-refusals", part(theirs, el("h2", "Allowed here, refused by the backend"), why));
}

/** @param {Status} status */
function keys(status) {
  const expiry = (/** @type {number?} */ end) => {
    if (end === null) return soft("–");
    const [left, day] = [end - status.time, utc(end).split("T")[0]];
    if (left < 0) return el("time.error", `${day}, expired`);
    return left < 30 * DAY ? el("time.warning", `${day}, in ${span(left)}`) : el("time", day);
  };
  const rows = status.keys.map((key) => {
    const thumbprint = code(key.key);
    thumbprint.title = visible(key.subject ?? "");
    const used = key.last_use === null ? soft("not since the start") : ago(status, key.last_use);
    const issuer = el("span", code(key.issuer), key.issuer_name ? ` ${key.issuer_name}` : "");
    return [issuer, thumbprint, expiry(key.expires), el("span", used, " ", key.blocked ? el("span.tag.error", "blocked") : "")];
  });
  const sources = status.key_sources.map(({ issuer, url, last_success, error }) => [
    code(issuer), code(url), last_success === null ? el("span.error", "never") : ago(status, last_success), error ?? "",
  ]);
  return [
    el("h2", "Keys"),
    rows.length ? table(["Issuer", "Thumbprint", "Expires", "Last use"], rows) : note("No issuer has a key."),
    ...(sources.length ? [el("h3", "Published keys"), table(["Issuer", "URL", "Fetched"], sources)] : []),
  ];
}

/** @param {Status} status */
function apps(status) {
  const rows = status.apps.slice(0, 50).map(({ app, name, issuer, key, count, last_time }) => [
    el("span", code(app), name ? ` ${name}` : ""), code(issuer), code(key.slice(0, 8)), number(count), ago(status, last_time),
  ]);
  const more = status.apps.length - rows.length;
  return [
    el("h2", "Apps seen"),
    rows.length ? table(["App", "Issuer", "Key", "#Requests", "Last"], rows) : note("No app has sent a well-signed token yet."),
    ...(more ? [note(`And ${number(more)} quieter ones, which \`realmgate status\` lists.`)] : []),
  ];
}

/** @param {Status} status */
function render(status) {
  const { hash, last_reload } = status.configuration;
  const reload = last_reload === null ? "" : ` · last reload ${span(status.time - last_reload)} ago`;
  byId("about").textContent = `${status.version} · up ${span(status.time - status.started)} · configuration ${hash.slice(0, 12)}${reload}`;
  state(status.not_ready ? "error" : "good", status.not_ready ? "not ready" : "ready");
  const grave = status.alerts.filter((alert) => alert.level !== "notice").length;
  document.title = grave ? `(${grave}) Realmgate` : "Realmgate";
  const alerts = status.alerts.slice(0, MAX_ALERTS).map(({ level, title, detail }) => banner(level, title, detail));
  const more = status.alerts.length - alerts.length;
  show("alerts", more ? [...alerts, note(`And ${number(more)} more, which \`realmgate status\` lists.`)] : alerts);
  show("traffic", traffic(status));
  refusals(status);
  show("keys", keys(status));
  show("apps", apps(status));
  const backends = status.backends.map(({ site, backend, up, in_flight, draining }) => {
    const suffix = draining ? ", draining" : "";
    return [site, code(backend), up ? el("span.tag.good", `up${suffix}`) : el("span.tag.error", `down${suffix}`), String(in_flight)];
  });
  show("backends", backends.length ? [el("h2", "Backends"), table(["Site", "Backend", "Health", "In flight"], backends)] : []);
}

/** @param {string} level @param {string} text */
function state(level, text) {
  const node = byId("state");
  node.className = `tag ${level}`;
  // A screen reader announces every write.
  if (node.textContent !== text) node.textContent = text;
}

async function refresh() {
  const failure = await ask("status").then(render).then(() => null, cause);
  byId("stale").hidden = failure === null;
  document.body.classList.toggle("outdated", failure !== null);
  if (failure !== null) {
    state("error", "no contact");
    byId("stale").textContent = `${visible(failure)} What is shown below is old.`;
  }
  setTimeout(refresh, REFRESH_MS);
}

// The two questions. Each counts its askings, so that a slow answer cannot replace a later one.

let [searches, questions] = [0, 0];

/** @param {string} pasted */
async function find(pasted) {
  const id = pasted.match(/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/i)?.[0];
  const [box, close, turn] = [byId("found"), el("button", "Close"), ++searches];
  close.addEventListener("click", () => (box.hidden = true));
  let body = [note("A request id is a GUID, from the reply's request-id or SPRequestGuid header.")];
  if (id) {
    field("request-id").value = id;
    body = await ask(`status/requests/${id}`).then(
      ({ hint, ...record }) => [
        banner(tone(record.decision), `${record.status} ${record.reason ?? "from the backend"}`, hint ?? record.backend_diagnostics ?? ""),
        pairs(record),
      ],
      (error) => [note(cause(error))],
    );
  }
  if (turn !== searches) return;
  box.replaceChildren(el("h2", "Request", close), ...body);
  box.hidden = false;
  box.focus();
}

/** @param {Explanation} answer */
function explanation(answer) {
  const hasIdentity = Object.keys(answer.identity).length > 0;
  const trial = answer.decision === "observed" ? " (once enforced)" : "";
  const verdict = answer.allowed
    ? banner("good", "Allowed", hasIdentity ? "" : "With no identity: this route does not judge the token.")
    : banner("error", `Refused: ${answer.status} ${answer.reason}${trial}`, answer.hint ?? "");
  const checks = answer.checks.map(({ check, passed, found, expected }) => [
    passed ? el("span.tag.good", "ok") : el("span.tag.error", "failed"), check, el("code.long", found), el("code.long.soft", expected),
  ]);
  return [
    verdict,
    ...(hasIdentity ? [el("h3", "Identity"), pairs(answer.identity)] : []),
    table(["Outcome", "Check", "Found", "Expected"], checks),
    ...answer.tokens.flatMap(({ part, header, claims }) => [el("h3", `The ${part}`), el("p.soft", code(JSON.stringify(header))), pairs(claims)]),
  ];
}

async function explain() {
  const [token, url, method, client] = ["token", "url", "method", "client"].map((id) => field(id).value.trim());
  const body = JSON.stringify({ token, url, method: method.toUpperCase(), client: client || null });
  const turn = ++questions;
  const shown = await ask("explain", { method: "POST", headers: { "Content-Type": "application/json" }, body }).then(
    explanation,
    (error) => [banner("warning", "Cannot explain", cause(error))],
  );
  if (turn === questions) byId("explanation").replaceChildren(...shown);
}

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  find(field("request-id").value);
});
byId("explain").addEventListener("submit", (event) => {
  event.preventDefault();
  explain();
});
refresh();
