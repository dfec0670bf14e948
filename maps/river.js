// The base of every map: the river, its stations and names, and a scale.

const WATER = "#7fa8c9";
const LAKE = "#d3e4f1", GAP = "#c2185b";
const KM_PER_DEGREE = 111.32; // as in a schematic's x
const MOST_STREAM_NAMES = 60;
const ONLINE_TILES = "https://tile.opentopomap.org/{z}/{x}/{y}.png";
const ONLINE_CREDIT = "© OpenStreetMap contributors, SRTM. Style © OpenTopoMap (CC-BY-SA)";

class RiverView {
  constructor(map, river) {
    this.map = map;
    this.stretches = unpack(river.stretches).map((row, at) => ({ ...row, line: unpackLine(river.lines[at]) }));
    this.sites = unpack(river.sites).filter(isPlaced);
    const lines = this.stretches.map((row) => row.line);
    const lakeLook = { color: WATER, weight: 1, fillColor: LAKE, fillOpacity: 0.7, interactive: false };
    const lakes = river.lakes.map(({ name, rings }) => ({ name, shape: L.polygon(rings.map((ring) => unpackLine(ring)), lakeLook).addTo(map) }));
    this.bounds = L.polyline(lines, { color: WATER, weight: 2, interactive: false }).addTo(map).getBounds();
    this.labels = new Labels(map, lines);
    for (const { shape } of lakes) this.bounds.extend(shape.getBounds());
    this.labels.sets.streams = [...this.streamNames(), ...lakeNames(lakes)];
    this.addGaps(river.gaps);
    map.attributionControl.setPrefix("Leaflet");
    if (river.schematic) this.addRkmAxis();
    else this.addScaleAndTiles();
    this.fit(this.bounds);
    map.on("moveend", () => this.redraw());
    // A page in a hidden frame has no size until it is shown.
    const isHidden = () => !map.getContainer().clientWidth || !map.getContainer().clientHeight;
    let wasHidden = isHidden();
    new ResizeObserver(() => {
      map.invalidateSize();
      if (wasHidden) this.fit(this.fitted);
      wasHidden = isHidden();
    }).observe(map.getContainer());
  }

  fit(bounds) {
    this.fitted = bounds;
    this.map.fitBounds(bounds, { padding: [45, 45], maxZoom: 14, animate: false });
  }

  // The river file may cover far more than the study does, and a fish that hardly moved still needs river round it.
  fitPlaces(places) {
    if (!places.length) return this.fit(this.bounds);
    const bounds = L.latLngBounds(places), { lat, lng } = bounds.getCenter(), river = this.bounds;
    const least = Math.max(river.getNorth() - river.getSouth(), river.getEast() - river.getWest()) / 25;
    return this.fit(bounds.extend([lat - least / 2, lng - least]).extend([lat + least / 2, lng + least]));
  }

  // With the stations. A tag returned from far at sea must not shrink the river to a speck.
  fitRows(rows, more = []) {
    this.fitPlaces([...[...rows, ...this.sites].filter((row) => this.isNear(row)).map(placeOf), ...more]);
  }

  isNear(row) {
    const { bounds } = this, margin = bounds.getSouthWest().distanceTo(bounds.getNorthEast());
    return isPlaced(row) && bounds.getCenter().distanceTo(placeOf(row)) <= margin;
  }

  redraw() {
    this.map.fire("symbols");
    this.labels.draw();
  }

  linesOf(reaches) {
    this.ofReach ??= grouped(this.stretches, (row) => row.reach);
    return reaches.flatMap((reach) => this.ofReach.get(reach) ?? []).map((row) => row.line);
  }

  popup(place, ...children) {
    const maxHeight = Math.max(120, Math.min(340, this.map.getSize().y - 100));
    L.popup({ minWidth: 220, maxWidth: 340, maxHeight }).setLatLng(place)
      .setContent(element("div", {}, ...children)).openOn(this.map);
  }

  // A marker whose face is an element of a known size, and which the keyboard can open.
  symbol(place, face, size, open, options) {
    const icon = L.divIcon({ html: face, className: "symbol", iconSize: [size, size] });
    return L.marker(place, { icon, ...options }).on("click", open)
      .on("keypress", (event) => event.originalEvent.key === "Enter" && open());
  }

  // Where the lines do not meet, and so no fish is taken to have passed.
  addGaps(gaps) {
    if (!gaps.length) return;
    const marks = L.layerGroup(gaps.flatMap((gap) => {
      const ends = [[gap.latitude, gap.longitude], [gap.to_latitude, gap.to_longitude]], middle = between(...ends, 0.5);
      const title = `Gap of ${Math.round(gap.width_m)} m${gap.stream && ` in ${gap.stream}`}`;
      const effect = gap.cut_off_km ? `${gap.cut_off_km.toFixed(1)} km of lines beyond it are left out.` : "Distances go the long way round.";
      const open = () => this.popup(middle, element("h3", {}, title), line(effect), aside(ends[0].join(", ")));
      return [L.polyline(ends, { color: GAP, weight: 2, dashArray: "3 4", interactive: false }), this.symbol(middle, gapFace(), 14, open, { title, zIndexOffset: -2e4 })];
    })).addTo(this.map);
    layers.append(checkbox(true, (shown) => this.map[shown ? "addLayer" : "removeLayer"](marks), gapFace(), "Gaps in the river's lines"));
  }

  addStations() {
    if (!this.sites.length) return;
    const markers = L.layerGroup(this.sites.map((site) => {
      const open = () => this.popup(placeOf(site), ...siteLines(site));
      return this.symbol(placeOf(site), swatch("", "station"), 14, open, { title: stationText(site), zIndexOffset: -1e4 });
    }));
    const show = (shown) => {
      this.map[shown ? "addLayer" : "removeLayer"](markers);
      this.nameStations(shown ? this.sites : [], 7);
    };
    layers.prepend(checkbox(true, show, swatch("", "station"), "Stations"));
    show(true);
  }

  nameStations(sites, radius) {
    this.labels.sets.stations = sites.map((site) => ({ text: stationText(site), places: [placeOf(site)], style: "site" }));
    this.labels.symbols.stations = sites.map((site) => ({ place: placeOf(site), radius }));
    this.redraw();
  }

  streamNames() {
    const streams = [...grouped(this.stretches.filter((row) => row.stream), (row) => row.stream)];
    return streams.map(([text, rows]) => ({ text, style: "stream", ...alongLongest(rows.map((row) => row.line)) }))
      .sort((a, b) => b.length - a.length).slice(0, MOST_STREAM_NAMES);
  }

  addScaleAndTiles() {
    L.control.scale({ imperial: false, maxWidth: 140 }).addTo(this.map);
    const tiles = L.tileLayer(ONLINE_TILES, { attribution: ONLINE_CREDIT, maxNativeZoom: 17, opacity: 0.6 });
    const online = checkbox(false, (on) => this.map[on ? "addLayer" : "removeLayer"](tiles), "Topographic map (needs internet)");
    // Or the browser would tick the box again on a reload.
    online.firstChild.autocomplete = "off";
    layers.append(online);
  }

  // A scale bar would lie on a schematic, where only the distance from left to right means anything.
  addRkmAxis() {
    const { map } = this;
    const axis = element("div", { className: "axis" });
    map.getContainer().append(axis);
    map.on("move moveend", () => {
      const [low, high] = [map.getBounds().getWest(), map.getBounds().getEast()].map((x) => x * KM_PER_DEGREE);
      const step = roundStep((high - low) * 90 / map.getSize().x);
      const last = Math.min(high, this.bounds.getEast() * KM_PER_DEGREE + step / 2);
      axis.replaceChildren();
      for (let tick = Math.ceil(Math.max(low, 0) / step); tick * step <= last; tick++) {
        const mark = element("span", {}, `rkm ${+(tick * step).toFixed(3)}`);
        mark.style.left = `${100 * (tick * step - low) / (high - low)}%`;
        axis.append(mark);
      }
    });
  }
}

function gapFace() {
  const face = swatch("#fff", "gap");
  Object.assign(face.style, { width: "14px", height: "14px", boxSizing: "border-box", borderRadius: "50%", border: `2px dashed ${GAP}` });
  return face;
}

const lakeNames = (lakes) => lakes.filter(({ name }) => name).slice(0, MOST_STREAM_NAMES).map(({ name, shape }) => {
  const { lat, lng } = shape.getBounds().getCenter();
  return { text: name, style: "stream", places: [[lat, lng]] };
});

// The smallest of 1, 2, 5, 10, 20... that is at least this.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((times) => times * power >= least * (1 - 1e-9));
}

// Places for a name, from the middle of the longest line outwards.
function alongLongest(lines) {
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  const lengthOf = (vertices) => vertices.slice(1).reduce((sum, vertex, at) => sum + apart(vertex, vertices[at]), 0);
  const [length, vertices] = lines.map((each) => [lengthOf(each), each]).reduce((a, b) => (b[0] > a[0] ? b : a));
  const places = [0.55, 0.7, 0.4, 0.85, 0.25].map((share) => {
    let left = share * length, at = 1;
    while (at < vertices.length - 1 && left > apart(vertices[at - 1], vertices[at])) left -= apart(vertices[at - 1], vertices[at++]);
    return between(vertices[at - 1], vertices[at], left / (apart(vertices[at - 1], vertices[at]) || 1));
  });
  return { length, places };
}

const between = (a, b, share) => [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])];

// A bare number on the map would be taken for a count of fish.
const stationText = ({ station }) => (/^\d+$/.test(station) ? `Station ${station}` : station);

function siteLines(site) {
  const dates = [site.start !== null && `from ${dayText(site.start)}`, site.end !== null && `until ${dayText(site.end)}`];
  const stood = dates.filter(Boolean).join(" ");
  return [element("h3", {}, stationText(site)), site.name && line(site.name), aside(whereText(site) + (stood && `, ${stood}`))];
}
