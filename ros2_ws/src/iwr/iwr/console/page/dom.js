// DOM helpers. Text is always set as text, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Sets properties of elements by their ids, and touches only what changes.
export function show(changes) {
  for (const [id, properties] of Object.entries(changes)) {
    for (const [name, value] of Object.entries(properties)) if ($(id)[name] !== value) $(id)[name] = value;
  }
}

// Rebuilds a list, unless its items are the same as last time.
export function fill(list, items, makeItem) {
  const key = JSON.stringify(items);
  if (list.dataset.key === key) return;
  list.dataset.key = key;
  list.replaceChildren(...items.map(makeItem));
}

// While a note is being typed, keys do not act as shortcuts.
export const isTyping = () => document.activeElement === $("note") && $("note").offsetParent !== null;

// Splits a message into text and <code> elements, which it marks with `backquotes`.
export const prose = (text) => text.split("`").map((part, i) => (i % 2 ? make("code", {}, part) : part)).filter(Boolean);

let toastTimer;
export function toast({ ok, message }) {
  $("toast").replaceChildren(...prose(message ?? ""));
  show({ toast: { className: ok ? "" : "bad", hidden: !message } });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), ok ? 3000 : 8000);
}
