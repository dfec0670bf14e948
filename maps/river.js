// What every map adds to folium's layers: names, a scale, and a view that fits the fish.

const MOST_STREAM_NAMES = 60;

class RiverView {
  // `layers` holds the folium layers by their keys in Python. A map lacks those for which it has no data.
  constructor(map, layers, { schematic, kmPerDegree, besideTracks }) {
    Object.assign(this, { map, layers, besideTracks });
    this.stretches = layers.river.getLayers().map(({ feature }) => (
      { ...feature.properties, line: feature.geometry.coordinates.map(([x, y]) => [y, x]) }));
    this.sites = layerRows(layers.stations);
    this.bounds = layers.river.getBounds().extend(layers.lakes?.getBounds());
    this.labels = new Labels(map, this.stretches.map((row) => row.line));
    this.labels.sets.streams = [...this.streamNames(), ...lakeNames(layers.lakes)];
    this.nameStations();
    if (layers.control) moveToPanel(layers.control);
    map.attributionControl.setPrefix("Leaflet");
    if (schematic) this.addRkmAxis(kmPerDegree);
    else L.control.scale({ imperial: false, maxWidth: 140 }).addTo(map);
    this.fit(this.bounds);
    map.on("moveend overlayadd overlayremove", () => this.redraw());
    map.on("popupopen", () => layers.stations?.closeTooltip());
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

  // Opens the popup that folium gave to a feature.
  click(feature, place) {
    this.map.closePopup();
    feature.fire("click", { latlng: L.latLng(place) }, true);
  }

  nameStations() {
    const layer = this.layers.stations, markers = layer?.getLayers() ?? [];
    this.labels.sets.stations = this.sites.map((site) => ({ text: site.label, places: [placeOf(site)], style: "site", layer }));
    this.labels.symbols.stations = markers.map((marker) => (
      { place: marker.getLatLng(), radius: marker.getIcon().options.iconSize[0] / 2, layer }));
  }

  streamNames() {
    const streams = [...grouped(this.stretches.filter((row) => row.stream), (row) => row.stream)];
    return streams.map(([text, rows]) => ({ text, style: "stream", layer: this.layers.river, ...alongLongest(rows.map((row) => row.line)) }))
      .sort((a, b) => b.length - a.length).slice(0, MOST_STREAM_NAMES);
  }

  // A scale bar would lie on a schematic, where only the distance from left to right means anything.
  addRkmAxis(kmPerDegree) {
    const { map } = this;
    const axis = element("div", { className: "axis" });
    map.getContainer().append(axis);
    map.on("move moveend", () => {
      const [low, high] = [map.getBounds().getWest(), map.getBounds().getEast()].map((x) => x * kmPerDegree);
      const step = roundStep((high - low) * 90 / map.getSize().x);
      const last = Math.min(high, this.bounds.getEast() * kmPerDegree + step / 2);
      axis.replaceChildren();
      for (let tick = Math.ceil(Math.max(low, 0) / step); tick * step <= last; tick++) {
        const mark = element("span", {}, `rkm ${+(tick * step).toFixed(3)}`);
        mark.style.left = `${100 * (tick * step - low) / (high - low)}%`;
        axis.append(mark);
      }
    });
  }
}

function moveToPanel(control) {
  document.getElementById("layers").append(control.getContainer());
  // Or the browser would tick the online map again on a reload.
  for (const box of control.getContainer().querySelectorAll("input")) box.autocomplete = "off";
}

function lakeNames(layer) {
  const named = (layer?.getLayers() ?? []).filter((lake) => lake.feature.properties.lake);
  return named.slice(0, MOST_STREAM_NAMES).map((lake) => (
    { text: lake.feature.properties.lake, style: "stream", layer, places: [lake.getBounds().getCenter()] }));
}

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
