// The sections that show the status.

import { DAY, ago, banner, code, el, note, number, show, soft, span, svg, table, tone, utc, visible } from "./elements.js";
import { openRow } from "./questions.js";

/**
 * @typedef {import("./elements.js").Child} Child
 * @typedef {import("./gateway.js").Group} Group
 * @typedef {import("./gateway.js").Status} Status
 */

/** More would push everything else off the screen. */
const MAX_ALERTS = 8;
/** From the bottom of a bar to its top. */
const STACK = ["allowed", "passed", "challenged", "observed", "refused", "failed"];
const LABELS = new Map([["passed", "passed unchecked"], ["observed", "would be refused"], ["failed", "failed with a 5xx"]]);

/** @param {number[]} counts */
export const sum = (counts) => counts.reduce((total, count) => total + count, 0);
/** @param {string} level @param {string} text */
const tag = (level, text) => el(`span.tag.${level}`, text);
/** A table under a heading, or nothing without rows. @param {Child} heading @param {string[]} columns @param {Child[][]} rows */
const titled = (heading, columns, rows) => (rows.length ? [heading, table(columns, rows)] : []);

/**
 * The requests of each kind in `STACK`. One that failed does not count under its decision too.
 * @param {Status} status @param {number[]} counts @param {number[]} failed
 */
const stack = (status, counts, failed) =>
  STACK.map((name) => {
    const at = status.decisions.indexOf(name);
    return { name, label: LABELS.get(name) ?? name, count: at < 0 ? sum(failed) : Math.max(0, counts[at] - failed[at]) };
  });

/** @param {Status} status */
function traffic(status) {
  const samples = status.traffic;
  const totals = stack(status, status.totals, status.failed)
    .filter(({ name, count }) => count > 0 || name === "allowed" || name === "refused")
    .map(({ name, label, count }) => el(`span.${name}`, el("i"), el("strong", number(count)), label));
  const peak = Math.max(0, ...samples.map(({ counts }) => sum(counts)));
  const slots = Math.max(samples.length, 30);
  const bars = samples.map(({ time, counts, failed }, index) => {
    const place = { x: slots - samples.length + index + 0.1, width: 0.8 };
    const present = stack(status, counts, failed).filter(({ count }) => count > 0);
    let y = 108;
    const parts = present.map(({ name, count }) => {
      // One refusal among thousands must still show.
      const height = Math.max(2, (100 * count) / Math.max(1, peak));
      y -= height;
      return svg("rect", { ...place, y, height, class: name });
    });
    const words = present.map(({ label, count }) => `${number(count)} ${label}`).join(", ");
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
    link.dataset.row = JSON.stringify([group.reason, group.decision, group.by, group.site, group.app, group.claimed]);
    link.dataset.hint = group.hint;
    link.addEventListener("click", () => openRow(group, link));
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

/** When a certificate expires, with a mark if it is not valid now. @param {Status} status @param {number?} start @param {number?} end */
function validity(status, start, end) {
  if (start === null || end === null) return soft("–");
  const left = end - status.time;
  const day = utc(end).split("T")[0];
  if (left < 0) return el("time.error", `${day}, expired`);
  if (start > status.time) return el("span", el("time", day), " ", el("span.warning", `not valid yet: starts ${utc(start)}`));
  return left < 30 * DAY ? el("time.warning", `${day}, in ${span(left)}`) : el("time", day);
}

/** @param {Status} status */
function keys(status) {
  const rows = status.keys.map((key) => {
    const thumbprint = code(key.key);
    thumbprint.title = visible(key.subject ?? "");
    const used = key.last_use === null ? soft("not since the start") : ago(status, key.last_use);
    const issuer = el("span", code(key.issuer), key.issuer_name ? ` ${key.issuer_name}` : "");
    return [issuer, thumbprint, validity(status, key.starts, key.expires), el("span", used, " ", key.blocked ? tag("error", "blocked") : "")];
  });
  const sources = status.key_sources.map(({ issuer, url, last_success, error }) => [
    code(issuer), code(url), last_success === null ? el("span.error", "never") : ago(status, last_success), error ?? "",
  ]);
  const own = status.certificates.map(({ use, name, subject, key, starts, expires }) => [
    use === "tls" ? `Listener ${name}` : `Signer ${name}`, subject, code(key), validity(status, starts, expires),
  ]);
  return [
    el("h2", "Keys"),
    rows.length ? table(["Issuer", "Thumbprint", "Expires", "Last use"], rows) : note("No issuer has a key."),
    ...titled(el("h3", "Published keys"), ["Issuer", "URL", "Fetched"], sources),
    ...titled(el("h3", "The gateway's own certificates"), ["Use", "Subject", "Thumbprint", "Expires"], own),
  ];
}

/** @param {Status} status */
function apps(status) {
  const rows = status.apps.map(({ app, name, issuer, key, count, refused, users, in_flight, last_time }) => [
    el("span", code(app), name ? ` ${name}` : ""),
    code(issuer),
    code(key.slice(0, 8)),
    number(count),
    refused ? el("span.error", number(refused)) : "0",
    // Beyond this many, the gateway estimates them.
    users < 128 ? number(users) : `about ${number(users)}`,
    number(in_flight),
    count ? ago(status, last_time) : soft("–"),
  ]);
  const columns = ["App", "Issuer", "Key", "#Calls", "#Refused", "#Users", "#In flight", "Last"];
  return [el("h2", "Apps seen"), rows.length ? table(columns, rows) : note("No app has sent a well-signed token yet.")];
}

/** @param {Status} status */
function blocks(status) {
  const rows = status.blocks.map(({ kind, value, added, by, until, note }) => [
    kind,
    code(value),
    until === null ? "when it is removed" : el("time", `in ${span(until - status.time)}`),
    added === null ? "[block] in the file" : el("span", `${by}, `, ago(status, added)),
    note ?? "",
  ]);
  const more = status.has_more_blocks ? [note("There are more, which `realmgate block list` shows.")] : [];
  return [...titled(el("h2", "Blocks"), ["Kind", "Value", "Expires", "By"], rows), ...more];
}

/** @param {Status} status */
function backends(status) {
  const rows = status.backends.map(({ site, backend, up, in_flight, draining }) => {
    const drain = tag("notice", in_flight ? "draining" : "draining, and idle");
    return [site, code(backend), el("span", up ? tag("good", "up") : tag("error", "down"), " ", draining ? drain : ""), number(in_flight)];
  });
  const services = status.services.map(({ service, address, last_success, error }) => [
    service,
    code(address),
    error === null ? tag("good", "up") : tag("error", "down"),
    last_success === null ? soft("never") : ago(status, last_success),
    error ?? "",
  ]);
  return [
    ...titled(el("h2", "Backends"), ["Site", "Backend", "Health", "#In flight"], rows),
    ...titled(el(rows.length ? "h3" : "h2", "Services"), ["Service", "Address", "Health", "Last answer"], services),
  ];
}

/** @param {Status} status */
function replicas(status) {
  const rows = status.replicas.map(({ id, name, version, hash, last_contact, running }) => [
    name,
    version,
    el(hash === status.configuration.hash ? "code" : "code.warning", hash.slice(0, 12)),
    ago(status, last_contact),
    running ? tag("good", status.summed.includes(id) ? "counted here" : "running") : tag("error", "silent"),
  ]);
  return rows.length > 1 ? titled(el("h2", "Replicas"), ["Name", "Version", "Configuration", "Last contact", "State"], rows) : [];
}

/** @param {Status} status */
export function showSections(status) {
  const alerts = status.alerts.map(({ level, title, detail }) => banner(level, title, detail));
  const more = alerts.splice(MAX_ALERTS);
  show("alerts", more.length ? [...alerts, note(`And ${number(more.length)} more, at the end of the page.`)] : alerts);
  show("more-alerts", more.length ? [el("h2", "More alerts"), ...more] : []);
  show("traffic", traffic(status));
  show("replicas", replicas(status));
  refusals(status);
  show("blocks", blocks(status));
  show("backends", backends(status));
  show("keys", keys(status));
  show("apps", apps(status));
}
