// Building elements. Strings always become text, so no name can be markup.

const SVG_TAGS = new Set(["svg", "path", "line", "text"]);
const GLYPHS = { critical: "◆", warning: "▲", advisory: "●", normal: "○", waiting: "…" };

export const byId = (id) => document.getElementById(id);

/** `h("p.soft", { onclick }, "text", child)`. What is false, null or empty is left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (name.startsWith("aria-") || (value !== false && value != null)) element.setAttribute(name, value);
  }
  element.append(...present(rest));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Replaces what has changed, and keeps the keyboard's place: controls carry a `data-key`. */
export function fill(element, ...children) {
  const fresh = element.cloneNode(false);
  fresh.append(...present(children));
  if (fresh.isEqualNode(element)) return;
  const focused = element.contains(document.activeElement) && document.activeElement.dataset.key;
  const opened = new Map([...element.querySelectorAll("details")].map((each) => [each.dataset.key, each.open]));
  element.replaceChildren(...fresh.childNodes);
  for (const each of element.querySelectorAll("[data-key]")) {
    if (opened.has(each.dataset.key)) each.open = opened.get(each.dataset.key);
    if (each.dataset.key === focused) each.focus({ preventScroll: true });
  }
}

/** A button whose `key` says all that its action depends on, since an equal one is not replaced. */
export const button = (selector, key, onclick, ...rest) => {
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  return h(`button${selector}`, { type: "button", "data-key": key, onclick, ...attributes }, ...rest);
};

export const glyph = (severity) =>
  h(`span.glyph.${severity}`, { role: "img", "aria-label": severity }, GLYPHS[severity]);

export const table = (selector, head, rows) =>
  h(
    `table${selector}`,
    head && h("tr", head.map((cell) => h("th", { scope: "col" }, cell))),
    rows.map(([first, ...cells]) => h("tr", h(head ? "td" : "th", first), cells.map((cell) => h("td", cell)))),
  );

export const number = (value, decimals = 0) =>
  value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

export const regionName = (name) => (/^\d/.test(name) ? `Region ${name}` : name);

/** In UTC, with the date unless it is today's. */
export function clock(time) {
  const text = new Date(time).toISOString();
  const isToday = text.slice(0, 10) === new Date().toISOString().slice(0, 10);
  return `${isToday ? "" : `${text.slice(0, 10)} `}${text.slice(11, 19)} UTC`;
}

export function span(milliseconds) {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
  if (seconds < 86400) return `${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min`;
  return `${Math.floor(seconds / 86400)} d ${Math.floor(seconds / 3600) % 24} h`;
}
