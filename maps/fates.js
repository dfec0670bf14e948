// Okabe and Ito's colours, then Tol's, which colour-blind readers can tell apart. Warm ones are for the dead.
const LIVING = ["#009e73", "#0072b2", "#56b4e9", "#999999", "#f0e442", "#332288", "#44aa99"];
const DEAD = ["#d55e00", "#e69f00", "#000000", "#cc79a7", "#882255", "#999933", "#661100"];

function text(words) {
  return Object.assign(document.createElement("span"), { textContent: words });
}

function drawFates(map, data) {
  document.title = data.title;
  const river = L.polyline(data.river, { color: "#7fa8c9", weight: 2 }).addTo(map);
  if (data.river.length) map.fitBounds(river.getBounds(), { paddingBottomRight: [220, 0] });
  for (const station of data.stations) {
    L.circleMarker([station.latitude, station.longitude], { radius: 8, color: "#333", fill: false })
      .bindTooltip(text(station.station), { permanent: true, direction: "left", offset: [-6, 0], className: "station" }).addTo(map);
  }
  const key = L.control.layers(null, null, { collapsed: false }).addTo(map);
  [...Map.groupBy(data.fish, (fish) => fish.fate)].sort((a, b) => b[1].length - a[1].length).forEach(([fate, all]) => {
    const palette = all[0].dead ? DEAD : LIVING;
    const colour = palette.shift();
    palette.push(colour);
    const dots = all.map((fish) =>
      L.circleMarker([fish.latitude, fish.longitude], { radius: 5, color: "#fff", weight: 1, fillColor: colour, fillOpacity: 0.9 })
        .bindPopup(text(`${fish.fish}: ${fish.fate}. ${fish.reason}`)));
    const label = `<span class="swatch" style="background:${colour}"></span>${text(`${fate} (${all.length})`).innerHTML}`;
    key.addOverlay(L.layerGroup(dots).addTo(map), label);
  });
}
