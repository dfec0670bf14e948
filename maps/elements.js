// The pieces of panels and popups. Text only ever enters the page as text nodes.

const legend = document.getElementById("legend");

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

const line = (...children) => element("p", {}, ...children);
const bold = (text) => element("b", {}, text);
const aside = (text) => element("p", { className: "quiet" }, text);
const heading = (text) => element("h2", {}, text);
const button = (text, onclick, properties) => element("button", { type: "button", onclick, ...properties }, text);

function swatch(background, shape = "") {
  const made = element("span", { className: `swatch ${shape}` });
  made.style.background = background;
  return made;
}

const keyRow = (...children) => element("div", { className: "key" }, ...children);

function checkbox(checked, changed, ...label) {
  const box = element("input", { type: "checkbox", checked, onchange: () => changed(box.checked) });
  return element("label", { className: "key" }, box, ...label);
}

// It follows the layer, which a layer control may also turn on and off.
function layerCheckbox(map, layer, ...label) {
  const row = checkbox(true, (shown) => map[shown ? "addLayer" : "removeLayer"](layer), ...label);
  layer.on("add remove", ({ type }) => (row.firstChild.checked = type === "add"));
  return row;
}

function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", {}, row("th", headings), ...rows.map((cells) => row("td", cells)));
}

function fateLines(fish) {
  return [
    line(bold(fish.fate), fish.reach && ` in ${fish.reach}`, fish.provisional ? " (provisional)" : ""),
    line(fish.reviewed ? "By a reviewer: " : "", fish.reason),
    aside(`${whereText(fish)}. ${fish.last_heard === null ? "Never heard" : `Last heard ${dayText(fish.last_heard)}`}.`),
  ];
}

function trackLink(view, name) {
  const href = `tracks.html#fish=${encodeURIComponent(name)}`;
  return view.besideTracks && line(element("a", { href }, "Show its track"));
}

function unplacedNote(rows) {
  const names = rows.filter((row) => !isPlaced(row)).map((row) => row.fish);
  if (!names.length) return "";
  const summary = element("summary", {}, `${names.length} not drawn, for want of a position`);
  return element("details", { className: "quiet" }, summary, names.join(", "));
}
