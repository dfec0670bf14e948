// Building the page. Text only ever goes in as text, never as HTML.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

export const spaced = (name) => name.replaceAll("_", " ");
export const joined = (parts, between = " · ") => parts.filter(Boolean).join(between);
export const placed = (fate, reach) => joined([spaced(fate), reach], ", ");

export function dot(colour) {
  const element = make("i", { className: "dot" });
  element.style.background = colour ?? "#999";
  return element;
}

// Replaces a select's [value, label] pairs, and keeps its choice if that is still offered.
export function offer(select, choices, chosen = select.value) {
  select.replaceChildren(...choices.map(([value, label]) => new Option(label, value, false, value === chosen)));
}

// Makes a row of buttons act as tabs. Returns a function that presses one.
export function tabs(row, changed) {
  const press = (value) => {
    for (const button of row.children) button.setAttribute("aria-pressed", button.value === value);
    changed(value);
  };
  for (const button of row.children) button.onclick = () => press(button.value);
  return press;
}
