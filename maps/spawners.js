// The panel and names of the map of spawners, whose reaches folium shades.

const SPAWNER = { colour: "#22303c" };

function draw(view, data) {
  const reaches = tableRows(data.reaches);
  const fish = layerRows(view.layers.fish).map((row) => ({ ...row, look: SPAWNER }));
  const shaded = new Map(view.layers.reaches.getLayers().map((lines) => [lines.feature.properties.reach, lines]));
  const named = reaches.filter(({ n, reach }) => n && shaded.has(reach));
  view.labels.sets.own = named.map(({ reach, share }) => (
    { text: `${reach} ${share}`, style: "own", layer: view.layers.reaches, ...alongLongest(view.linesOf([reach])) }));
  view.labels.sets.streams = view.labels.sets.streams.filter(({ text }) => !named.some(({ reach }) => reach === text));

  function reachRow({ reach, colour, n, share }) {
    const visit = () => {
      view.fit(shaded.get(reach).getBounds());
      view.click(shaded.get(reach), alongLongest(view.linesOf([reach])).places[0]);
    };
    const name = shaded.has(reach) ? button(reach, visit, { className: "link" }) : `${reach} (not drawn)`;
    return [keyRow(swatch(colour, "band"), name), n, share];
  }

  // Wide spacing leaves the reach's colour to be seen between the dots.
  const dots = fishDots(view, { title: (row) => `${row.fish}: ${row.reach}`, spacing: 44 });
  const density = new DensityLayer(view, data.density, "spawners");
  legend.append(
    heading(`Share of ${fish.length} spawner${fish.length === 1 ? "" : "s"}`),
    ...data.key.map(([name, colour]) => keyRow(swatch(colour, "band"), name)),
    keyRow(swatch(view.layers.river.options.color, "band thin"), "Other river"),
    layerCheckbox(view.map, view.layers.fish, lookSwatch(SPAWNER), "Spawner at its destination"),
    dots.key(),
    density.key(),
    unplacedNote(fish),
    table(["Reach", "Fish", "Share"], reaches.map(reachRow)),
  );
  view.fitRows(fish, view.linesOf(named.map(({ reach }) => reach)).flat());
  dots.show(fish);
  density.show("spawners");
}
