// A band under the river, wider and darker where there are more fish to the kilometre.

const DENSITY_WEIGHTS = [11, 15, 19, 24, 30];

class DensityLayer {
  constructor(view, density, noun) {
    Object.assign(this, { density, noun, shown: true, name: null });
    this.lines = (density?.lines ?? []).map((steps) => unpackLine(steps));
    this.sets = new Map(density?.sets);
    this.bands = (density?.colours ?? []).map((color, at) => (
      L.polyline([], { color, weight: DENSITY_WEIGHTS[at], interactive: false }).addTo(view.map)));
    for (const band of [...this.bands].reverse()) band.bringToBack();
  }

  show(name) {
    this.name = name;
    const digits = (this.shown && this.sets.get(name)) || "";
    this.bands.forEach((band, at) => band.setLatLngs(this.lines.filter((_, cell) => +digits[cell] === at + 1)));
  }

  key() {
    if (!this.density) return "";
    const { breaks, colours } = this.density;
    const toggle = (shown) => {
      this.shown = shown;
      this.show(this.name);
    };
    const steps = breaks.map((text, at) => {
      const sample = element("span", {});
      Object.assign(sample.style, { background: colours[at], height: `${DENSITY_WEIGHTS[at] / 2}px` });
      return element("div", {}, sample, text);
    });
    return element("div", { id: "density" },
      checkbox(true, toggle, `Density: ${this.noun} per km, at least`), element("div", { className: "steps" }, ...steps));
  }
}
