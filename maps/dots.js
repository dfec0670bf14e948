// Fish or observations as dots. Those that would overlap become one counted dot, whose popup lists them all.
// Folium's MarkerCluster would do this, but its script comes from the network.

const DOT_SIZES_PX = [20, 24, 28, 33]; // for counts of one, two, three and four digits

class Dots {
  // The dots take the place of whatever the folium layer of fish holds.
  // A row has x, y, and a `look`: { colour, square, crossed }. `title` and `details` describe it in a popup.
  // Rows of one reach gather from as far as `spacing`, if that is given.
  constructor(view, { noun, title, details, spacing = 0 }) {
    Object.assign(this, { view, noun, title, details, spacing, rows: [], markers: new Map() });
    this.layer = view.layers.fish.clearLayers();
    view.map.on("symbols", () => this.draw());
  }

  show(rows) {
    this.rows = rows.filter(isPlaced);
    this.zoom = null;
    this.view.map.closePopup();
    this.view.redraw();
  }

  draw() {
    const { map, labels } = this.view;
    if (this.zoom !== map.getZoom()) {
      this.zoom = map.getZoom();
      this.heaps = this.heaped();
    }
    const frame = map.getBounds().pad(0.2);
    const seen = new Set(this.heaps.filter((heap) => frame.contains(placeOf(heap[0]))));
    for (const [heap, marker] of this.markers) {
      if (seen.has(heap)) continue;
      this.markers.delete(heap);
      this.layer.removeLayer(marker);
    }
    for (const heap of seen) {
      if (!this.markers.has(heap)) this.markers.set(heap, this.marker(heap).addTo(this.layer));
    }
    labels.symbols.dots = [...seen].map((heap) => ({ place: placeOf(heap[0]), radius: dotSize(heap) / 2, layer: this.layer }));
  }

  // A heap stays at its first row's place, which is on the river, and takes the rows that are nearest to it.
  heaped() {
    const touching = dotSize(this.rows) + 1, spacing = Math.max(this.spacing, touching);
    const cells = new Map(), heaps = [];
    for (const row of this.rows) {
      const at = this.view.map.project(placeOf(row), this.zoom);
      const column = Math.floor(at.x / spacing), rank = Math.floor(at.y / spacing);
      let nearest = null, least = spacing;
      for (let cell = 0; cell < 9; cell++) {
        for (const other of cells.get(`${column - 1 + (cell % 3)} ${rank - 1 + Math.floor(cell / 3)}`) ?? []) {
          const distance = other.at.distanceTo(at);
          const belongs = distance < touching || other.heap[0].reach === row.reach;
          if (belongs && distance < least) [nearest, least] = [other.heap, distance];
        }
      }
      if (!nearest) {
        heaps.push((nearest = []));
        cells.set(`${column} ${rank}`, [...(cells.get(`${column} ${rank}`) ?? []), { at, heap: nearest }]);
      }
      nearest.push(row);
    }
    return heaps;
  }

  marker(heap) {
    const title = heap.length > 1 ? `${heap.length} ${this.noun}` : this.title(heap[0]);
    const face = heap.length > 1 ? pie(heap) : lookSwatch(heap[0].look);
    face.classList.add("dot");
    const icon = L.divIcon({ html: face, className: "symbol", iconSize: [dotSize(heap), dotSize(heap)] });
    return L.marker(placeOf(heap[0]), { icon, title }).on("click", () => this.open(heap))
      .on("keypress", (event) => event.originalEvent.key === "Enter" && this.open(heap));
  }

  open(heap) {
    const place = placeOf(heap[0]);
    if (heap.length === 1) return this.popup(place, element("h3", {}, this.title(heap[0])), ...this.details(heap[0]));
    const entries = heap.map((row) => {
      const entry = element("details", {}, element("summary", {}, lookSwatch(row.look), this.title(row)));
      entry.addEventListener("toggle", () => entry.append(element("div", {}, ...this.details(row))), { once: true });
      return entry;
    });
    const list = element("div", { className: "heap" }, ...entries);
    return this.popup(place, element("h3", {}, `${heap.length} ${this.noun}`), list);
  }

  popup(place, ...children) {
    const { map } = this.view, maxHeight = Math.max(120, Math.min(340, map.getSize().y - 100));
    L.popup({ minWidth: 220, maxWidth: 340, maxHeight }).setLatLng(place).setContent(element("div", {}, ...children)).openOn(map);
  }

  key() {
    const sample = element("span", { className: "swatch pie sample" }, element("span", {}, 3));
    return keyRow(sample, `Count of ${this.noun}: click to list`);
  }
}

const dotSize = (heap) => (heap.length === 1 ? 13 : DOT_SIZES_PX[Math.min(String(heap.length).length, 4) - 1]);
const lookSwatch = (look) => (look.crossed ? swatch("", "crossed") : swatch(look.colour, look.square ? "square" : ""));

function pie(heap) {
  let turned = 0;
  const slices = [...grouped(heap, (row) => row.look)].map(([look, rows]) =>
    `${look.colour} ${turned}turn ${(turned += rows.length / heap.length)}turn`);
  const face = swatch(`conic-gradient(${slices})`, "pie");
  face.append(element("span", {}, heap.length));
  if (heap.some((row) => row.look.crossed)) face.append(element("i", { className: "swatch crossed" }));
  return face;
}

function fishDots(view, options) {
  const details = (fish) => [...fateLines(fish), trackLink(view, fish.fish)];
  return new Dots(view, { noun: "fish", details, ...options });
}
