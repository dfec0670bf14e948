// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS = ["#009e73", "#d55e00", "#0072b2", "#e69f00", "#cc79a7", "#000000", "#56b4e9", "#f0e442", "#999999"];

function text(words) {
  return Object.assign(document.createElement("span"), { textContent: words });
}

function drawFates(map, data) {
  document.title = data.title;
  const river = L.polyline(data.river, { color: "#7fa8c9", weight: 2 }).addTo(map);
  if (data.river.length) map.fitBounds(river.getBounds());
  for (const station of data.stations) {
    L.circleMarker([station.latitude, station.longitude], { radius: 8, color: "#333", fill: false })
      .bindTooltip(text(station.station), { permanent: true, direction: "left", offset: [-6, 0], className: "station" }).addTo(map);
  }
  const key = L.control.layers(null, null, { collapsed: false }).addTo(map);
  [...Map.groupBy(data.fish, (fish) => fish.fate)].sort((a, b) => b[1].length - a[1].length).forEach(([fate, all], i) => {
    const colour = COLOURS[i % COLOURS.length];
    const dots = all.map((fish) =>
      L.circleMarker([fish.latitude, fish.longitude], { radius: 5, color: "#fff", weight: 1, fillColor: colour, fillOpacity: 0.9 })
        .bindPopup(text(`${fish.fish}: ${fish.fate}. ${fish.reason}`)));
    const label = `<span class="swatch" style="background:${colour}"></span>${text(`${fate} (${all.length})`).innerHTML}`;
    key.addOverlay(L.layerGroup(dots).addTo(map), label);
  });
}
