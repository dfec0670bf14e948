// Reaches shaded by their share of the spawners, and the spawners at their destinations.

const NO_SPAWNERS = "#b9bec4";
const SPAWNER = { colour: "#22303c" };

const spawnersText = (count) => `${count} spawner${count === 1 ? "" : "s"}`;

function draw(view, data) {
  const reaches = unpack(data.reaches);
  const fish = unpack(data.fish).map((row) => ({ ...row, look: SPAWNER }));
  const colourOf = (reach) => (reach.n ? RAMP[reach.share_class] : NO_SPAWNERS);

  const ranked = [...reaches].sort((a, b) => b.n - a.n);
  const rows = [...ranked].reverse().map((reach) => reachRow(view, reach, colourOf(reach), fish.length)).reverse();
  const drawn = ranked.filter((reach) => reach.n && view.linesOf([reach.reach]).length);
  view.labels.sets.own = drawn.map((reach) => (
    { text: `${reach.reach} ${percent(reach.share)}`, style: "own", ...alongLongest(view.linesOf([reach.reach])) }));
  view.labels.sets.streams = view.labels.sets.streams.filter(({ text }) => !drawn.some(({ reach }) => reach === text));

  // Wide spacing leaves the reach's colour to be seen between the dots.
  const dots = fishDots(view, { title: (row) => `${row.fish}: ${row.reach}`, spacing: 44 });
  const density = new DensityLayer(view, data.density, "spawners");
  legend.append(
    heading(`Share of ${spawnersText(fish.length)}`),
    ...data.classes.map((name, at) => keyRow(swatch(RAMP[at], "band"), name)).reverse(),
    reaches.some((reach) => !reach.n) ? keyRow(swatch(NO_SPAWNERS, "band"), "Spawning reach with none") : "",
    keyRow(swatch(WATER, "band thin"), "Other river"),
    checkbox(true, (shown) => dots.show(shown ? fish : []), lookSwatch(SPAWNER), "Spawner at its destination"),
    dots.key(),
    density.key(),
    unplacedNote(fish),
    table(["Reach", "Fish", "Share"], rows),
  );
  view.fitRows(fish, view.linesOf(drawn.map(({ reach }) => reach)).flat());
  view.addStations();
  dots.show(fish);
  density.show("spawners");
}

// Shades a reach, and gives its row of the panel's table.
function reachRow(view, reach, color, spawners) {
  const lines = view.linesOf([reach.reach]);
  const open = (place) => view.popup(
    place,
    element("h3", {}, reach.reach),
    line(`${reach.n} of ${spawnersText(spawners)}: `, bold(percent(reach.share))),
    aside(`95% limits ${percent(reach.lower)} to ${percent(reach.upper)}`),
    reach.area && reach.area !== reach.reach && aside(`Area: ${reach.area}`),
  );
  const shaded = L.polyline(lines, { color, weight: reach.n ? 7 : 4 }).on("click", (event) => open(event.latlng));
  const visit = () => {
    view.fit(shaded.getBounds());
    open(alongLongest(lines).places[0]);
  };
  if (lines.length) shaded.addTo(view.map);
  const name = lines.length ? button(reach.reach, visit, { className: "link" }) : `${reach.reach} (not drawn)`;
  return [keyRow(swatch(color, "band"), name), reach.n, percent(reach.share)];
}
