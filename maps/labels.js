// Names on the map. Each goes where it covers no symbol and no other name, or waits for a closer zoom.
// Of such spots it takes a near one that covers little river.

const LABEL_GAPS_PX = [9, 17, 30, 46];
const LABEL_SIDES = [[1, 0], [-1, 0], [0.7, 0.7], [-0.7, -0.7], [0.7, -0.7], [-0.7, 0.7], [0, -1], [0, 1]];
const LABEL_HEIGHT_PX = 16;
const LABEL_FONTS = { stream: "italic", site: "normal", own: "600" };
const CELL_PX = 4;
const WET_CELL_PX = 6; // how much further off a name will stand, to keep one cell of river clear

class Labels {
  constructor(map, river) {
    this.map = map;
    this.river = river;
    // Each set is a list of { text, places, style, layer }. Earlier sets choose first.
    this.sets = { own: [], stations: [], streams: [] };
    // Each is a list of { place, radius, layer } to keep clear of. Names and symbols count only while their layer is on.
    this.symbols = {};
    this.pane = map.createPane("labels");
    this.ruler = document.createElement("canvas").getContext("2d");
    map.on("zoomstart", () => this.pane.replaceChildren());
  }

  draw() {
    const { map } = this;
    const corner = map.containerPointToLayerPoint([0, 0]);
    const frame = L.bounds(corner, corner.add(map.getSize()));
    const shown = (lists) => Object.values(lists).flat().filter(({ layer }) => map.hasLayer(layer));
    const taken = shown(this.symbols).map(({ place, radius }) => {
      const at = map.latLngToLayerPoint(place);
      return L.bounds(at.subtract([radius, radius]), at.add([radius, radius]));
    });
    const wet = this.wetCells(frame);
    this.pane.replaceChildren();
    for (const label of shown(this.sets)) {
      const spot = this.bestSpot(label, frame, taken, wet);
      if (!spot) continue;
      taken.push(spot.box);
      this.write(label, spot);
    }
  }

  wetCells(frame) {
    const wet = new Set();
    for (const vertices of this.river) {
      const points = vertices.map((vertex) => this.map.latLngToLayerPoint(vertex));
      for (let at = 1; at < points.length; at++) {
        const [from, to] = L.LineUtil.clipSegment(points[at - 1], points[at], frame) || [];
        const steps = from ? Math.ceil(from.distanceTo(to) / CELL_PX) : 0;
        for (let step = 0; step < steps; step++) wet.add(cellAt(...between([from.x, from.y], [to.x, to.y], step / steps)));
      }
    }
    return wet;
  }

  bestSpot(label, frame, taken, wet) {
    this.ruler.font = `${LABEL_FONTS[label.style]} 12px system-ui, sans-serif`;
    const half = L.point(this.ruler.measureText(label.text).width / 2 + 2, LABEL_HEIGHT_PX / 2);
    const anchors = label.places.map((place) => this.map.latLngToLayerPoint(place)).filter((at) => frame.contains(at));
    let best = { cost: Infinity };
    // A stream's name has no leader line, and so must stay close.
    for (const gap of label.style === "stream" ? LABEL_GAPS_PX.slice(0, 1) : LABEL_GAPS_PX) {
      for (const at of anchors) {
        for (const [east, south] of LABEL_SIDES) {
          const centre = at.add([east * gap + Math.sign(east) * half.x, south * gap + Math.sign(south) * half.y]);
          const box = L.bounds(centre.subtract(half), centre.add(half));
          if (gap >= best.cost || !frame.contains(box) || taken.some((other) => other.overlaps(box))) continue;
          const cost = gap + WET_CELL_PX * wetCount(box, wet);
          if (cost < best.cost) best = { at, box, gap, cost, angle: Math.atan2(south, east) };
        }
      }
    }
    return best.box && best;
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

const cellAt = (x, y) => Math.floor(x / CELL_PX) * 2 ** 20 + Math.floor(y / CELL_PX);

function wetCount({ min, max }, wet) {
  let count = 0;
  for (let x = min.x; x <= max.x; x += CELL_PX) {
    for (let y = min.y; y <= max.y; y += CELL_PX) count += wet.has(cellAt(x, y));
  }
  return count;
}
