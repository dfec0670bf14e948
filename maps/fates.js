// The panel of the map of fates, with a tick box for each fate.

function draw(view, data) {
  const kinds = new Map(tableRows(data.kinds).map((kind) => [kind.name, kind]));
  const fish = layerRows(view.layers.fish).map((row) => ({ ...row, look: kinds.get(row.fate) }));
  const dots = fishDots(view, { title: (row) => `${row.fish}: ${row.fate}` });
  const hidden = new Set();
  const show = () => dots.show(fish.filter((row) => !hidden.has(row.look)));

  const boxes = [...kinds.values()].map((kind) => {
    const toggle = (shown) => {
      hidden[shown ? "delete" : "add"](kind);
      show();
    };
    const count = element("span", { className: "count" }, fish.filter((row) => row.look === kind).length);
    return checkbox(true, toggle, lookSwatch(kind), kind.name, count);
  });
  const setAll = (checked) => boxes.forEach(({ firstChild: box }) => box.checked === checked || box.click());
  if (fish.length) {
    legend.append(
      heading(`${fish.length} fish`),
      element("div", { id: "fates" }, ...boxes),
      line("Show ", button("all", () => setAll(true), { className: "link" }), " or ", button("none", () => setAll(false), { className: "link" })),
      dots.key(),
      [...kinds.values()].some((kind) => kind.square) ? aside("Squares are fates that mean the fish is dead.") : "",
      unplacedNote(fish),
    );
  }
  view.fitRows(fish);
  show();
}
