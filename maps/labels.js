// Names on the map. Each goes where it covers no symbol and no other name, or waits for a closer zoom.

const LABEL_GAPS_PX = [9, 17, 30, 46];
const LABEL_SIDES = [[1, 0], [-1, 0], [0.7, 0.7], [-0.7, -0.7], [0.7, -0.7], [-0.7, 0.7], [0, -1], [0, 1]];
const LABEL_HEIGHT_PX = 16;

class Labels {
  constructor(map) {
    this.map = map;
    // Each set is a list of { text, places, style }. Earlier sets choose first.
    this.sets = { own: [], stations: [], streams: [] };
    // Each is a list of { place, radius } to keep clear of.
    this.symbols = {};
    this.pane = map.createPane("labels");
    this.ruler = document.createElement("canvas").getContext("2d");
    map.on("zoomstart", () => this.pane.replaceChildren());
  }

  draw() {
    const { map } = this;
    const corner = map.containerPointToLayerPoint([0, 0]);
    const frame = L.bounds(corner, corner.add(map.getSize()));
    const taken = Object.values(this.symbols).flat().map(({ place, radius }) => {
      const at = map.latLngToLayerPoint(place);
      return L.bounds(at.subtract([radius, radius]), at.add([radius, radius]));
    });
    this.pane.replaceChildren();
    for (const label of Object.values(this.sets).flat()) {
      const spot = this.freeSpot(label, frame, taken);
      if (!spot) continue;
      taken.push(spot.box);
      this.write(label, spot);
    }
  }

  freeSpot(label, frame, taken) {
    this.ruler.font = `${label.style === "stream" ? "italic" : "600"} 12px system-ui, sans-serif`;
    const half = L.point(this.ruler.measureText(label.text).width / 2 + 2, LABEL_HEIGHT_PX / 2);
    const anchors = label.places.map((place) => this.map.latLngToLayerPoint(place)).filter((at) => frame.contains(at));
    for (const gap of LABEL_GAPS_PX.slice(0, label.style === "stream" ? 2 : undefined)) {
      for (const at of anchors) {
        for (const [east, south] of LABEL_SIDES) {
          const centre = at.add([east * gap + Math.sign(east) * half.x, south * gap + Math.sign(south) * half.y]);
          const box = L.bounds(centre.subtract(half), centre.add(half));
          const free = frame.contains(box) && !taken.some((other) => other.overlaps(box));
          if (free) return { at, box, gap, angle: Math.atan2(south, east) };
        }
      }
    }
    return null;
  }

  write(label, { at, box, gap, angle }) {
    const name = element("span", { className: `label ${label.style}` }, label.text);
    name.style.transform = `translate(${Math.round(box.min.x)}px, ${Math.round(box.min.y)}px)`;
    this.pane.append(name);
    if (label.style === "stream") return;
    const leader = element("span", { className: "leader" });
    Object.assign(leader.style, { width: `${gap}px`, transform: `translate(${at.x}px, ${at.y}px) rotate(${angle}rad)` });
    this.pane.append(leader);
  }
}
