// The panel of the map of stations, which folium draws as discs.

function draw(view, data) {
  const discs = grouped(view.layers.stations?.getLayers() ?? [], (disc) => disc.feature.properties.station);
  const rows = tableRows(data.stations).map(({ station, halves, uptime, efficiency }) => {
    const disc = discs.get(station)?.at(-1);
    const name = disc ? button(disc.feature.properties.label, () => view.click(disc, disc.getLatLng()), { className: "link" }) : station;
    return [keyRow(swatch(halves, "disc"), name), uptime, efficiency];
  });
  legend.append(
    table(["Station", "Uptime", "Efficiency"], rows),
    heading("Left half uptime, right half efficiency"),
    ...data.key.map(([name, colour]) => keyRow(swatch(colour), name)),
    keyRow(swatch(data.unknown, "disc"), "Not known"),
  );
  view.fitRows([]);
  view.redraw();
}
