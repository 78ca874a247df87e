// The page's building blocks. Text from the gateway may come from a hostile token, so it only ever becomes text nodes.

/** @typedef {Node | string} Child */

export const DAY = 86400;

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));
/** @param {number} count */
export const number = (count) => count.toLocaleString("en");

/** Spells out characters that are invisible or turn text around. @param {string} text */
export const visible = (text) =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${c.codePointAt(0)?.toString(16)}}`);

/** @param {string} spec A tag with its classes, as "p.soft". @param {Child[]} children */
export function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  node.append(...children.map((child) => (typeof child === "string" ? visible(child) : child)));
  return node;
}

/** @param {string} tag @param {Record<string, string | number>} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** @param {string} text */
export const code = (text) => el(text.length > 44 ? "code.long" : "code", text);
/** @param {string} text */
export const soft = (text) => el("span.soft", text);
/** @param {string} text */
export const note = (text) => el("p.soft", text);
/** A challenge is routine, and a trial has refused nothing yet. @param {string} decision */
export const tone = (decision) => (decision === "challenged" ? "soft" : decision === "observed" ? "warning" : "error");
/** @param {string} level @param {string} title @param {string} detail */
export const banner = (level, title, detail) => el(`p.alert.${level}`, el("strong", title), " ", el("span", detail));

/**
 * @param {string[]} heading A leading # marks a column of numbers.
 * @param {Child[][]} rows A row's extra cell goes on a line of its own.
 */
export function table(heading, rows) {
  const kinds = heading.map((name) => (name.startsWith("#") ? ".number" : ""));
  const head = el("thead", el("tr", ...heading.map((name, at) => el(`th${kinds[at]}`, name.replace("#", "")))));
  const bodies = rows.map((cells) => {
    const columns = kinds.map((kind, at) => {
      const cell = el(`td${kind}`, cells[at]);
      // A narrow screen shows this in place of the heading.
      cell.dataset.label = heading[at].replace("#", "");
      return cell;
    });
    const body = el("tbody", el("tr", ...columns));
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
export function pairs(value) {
  const entries = value && typeof value === "object" ? Object.entries(value) : [["value", value]];
  const list = el("dl");
  for (const [name, own] of entries.filter(([, own]) => own !== null)) {
    list.append(el("dt", String(name)), el("dd", typeof own === "string" ? own : JSON.stringify(own)));
  }
  return list;
}

/** @param {number} seconds */
export function span(seconds) {
  const s = Math.max(0, seconds);
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min`;
  return s < 2 * DAY ? `${Math.floor(s / 3600)} h` : `${Math.floor(s / DAY)} days`;
}

/** In UTC, as the audit log has it. @param {number} time */
export const utc = (time) => new Date(time * 1000).toISOString().replace(".000", "");

/** Counts from the gateway's clock, since the browser's may differ. @param {{time: number}} status @param {number} time */
export function ago(status, time) {
  const node = el("time", `${span(status.time - time)} ago`);
  node.title = utc(time);
  return node;
}

/** Writes only a new text, since a screen reader announces every write. @param {HTMLElement} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Gives the focus to a row's link, or to the one that has taken its place, and tells whether there is one.
 * @param {HTMLElement} link
 * @param {FocusOptions} [options]
 */
export function focusRow(link, options) {
  const links = [.../** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll("[data-row]"))];
  const sameRow = links.filter((other) => other.dataset.row === link.dataset.row);
  const successor = sameRow.find((other) => other.dataset.hint === link.dataset.hint) ?? sameRow[0];
  successor?.focus(options);
  return successor !== undefined && document.activeElement === successor;
}

/**
 * Replaces a section's content, and keeps the focus on its row. While text in it is selected, it says that it waits.
 * @param {string} id
 * @param {Child[]} children
 */
export function show(id, children) {
  const node = byId(id);
  const selection = getSelection();
  if (selection && !selection.isCollapsed && node.contains(selection.anchorNode)) {
    if (!node.querySelector(".paused")) node.append(el("p.paused", "Not updated while text is selected"));
    return;
  }
  const focused = node.querySelector(":focus");
  const scrolled = [...node.querySelectorAll(".scroll")].map((box) => box.scrollLeft);
  node.hidden = children.length === 0;
  node.replaceChildren(...children);
  node.querySelectorAll(".scroll").forEach((box, at) => (box.scrollLeft = scrolled[at] ?? 0));
  if (focused instanceof HTMLElement && !focusRow(focused, { preventScroll: true })) node.focus({ preventScroll: true });
}
