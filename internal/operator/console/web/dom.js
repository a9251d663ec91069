// Building the page. Every string becomes a text node, so a name is never markup.

/** @typedef {Node | string | false | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<HTMLElementTagNameMap[K]> | string} properties A string is the class.
 * @param {Child[]} children
 */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, typeof properties === "string" ? { className: properties } : properties);
  element.append(...present(children));
  return element;
}

/** @param {Child[]} children */
function present(children) {
  return children.filter((child) => child !== false && child !== undefined);
}

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/** @param {string} id */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Gives parent new content, and touches only what differs, so that focus, a text
 * selection and a click under way survive a refresh. Elements are reused unless
 * their ids differ, so one with a handler needs an id that says what it acts on.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function show(parent, ...children) {
  const wanted = present(children).map((child) => (typeof child === "string" ? new Text(child) : child));
  const ids = new Set(wanted.map(idOf));
  for (const old of [...parent.children]) if (old.id && !ids.has(old.id)) old.remove();
  wanted.forEach((node, i) => {
    const id = idOf(node);
    const here = parent.childNodes[i] ?? null;
    const old = id ? [...parent.children].find((child) => child.id === id) : here;
    if (!old || old.nodeName !== node.nodeName || idOf(old) !== id) {
      parent.insertBefore(node, here);
      return;
    }
    if (old !== here) parent.insertBefore(old, here);
    update(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/** @param {Node} node */
const idOf = (node) => (node instanceof Element ? node.id : "");

/** @param {Node} old @param {Node} node */
function update(old, node) {
  if (old.isEqualNode(node)) return;
  if (!(old instanceof Element && node instanceof Element)) {
    old.nodeValue = node.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  show(old, ...node.childNodes);
}

/**
 * @param {string[]} headings One that starts with # is over numbers, and # alone over buttons.
 * @param {Child[][]} rows
 * @param {string} empty What to say if there are none.
 */
export function table(headings, rows, empty) {
  if (rows.length === 0) return h("p", "empty", empty);
  const align = headings.map((heading) => (heading.startsWith("#") ? "number" : ""));
  return h("table", {},
    h("thead", {}, h("tr", {}, ...headings.map((text, i) => (text === "#" ? h("td") : h("th", { scope: "col", className: align[i] }, text.replace("#", "")))))),
    h("tbody", {}, ...rows.map((cells) => h("tr", {}, ...cells.map((cell, i) => h("td", align[i], cell))))));
}

/** @param {string} kind @param {string} text */
export const badge = (kind, text) => h("span", `badge ${kind}`, text);

/** @param {string} home */
export const sideBadge = (home) => badge(home, home.toUpperCase());

/** @param {string} user An MC service ID or an ISSI. */
export const userLink = (user) => `#/user/${encodeURIComponent(user)}`;

/**
 * Lets the arrow keys, Home and End move through a list's items.
 * @param {HTMLElement} list
 */
export function arrowKeys(list) {
  list.addEventListener("keydown", (event) => {
    const items = [...list.children];
    const at = items.findIndex((item) => item === event.target);
    const item = items[{ ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: items.length - 1 }[event.key] ?? -1];
    if (!(item instanceof HTMLElement)) return;
    event.preventDefault();
    item.focus();
  });
}
