// Choosing whose density the band under the river shows: the spawners', or one survey's.

class DensityLayer {
  // Each line of the folium layer has `classes`: a digit for each of `density.sets`, which is 0 where there is no band.
  constructor(view, density, noun) {
    Object.assign(this, { density, noun, map: view.map, layer: view.layers.density });
    this.lines = this.layer?.getLayers();
    // Leaflet would put the lines back in the order in which they were made.
    this.layer?.on("add", () => this.show(this.name));
  }

  show(name) {
    if (!this.layer) return;
    this.name = name;
    const { sets, styles } = this.density, set = sets.indexOf(name);
    this.layer.clearLayers();
    // The densest come last, and so lie on top.
    styles.forEach((style, at) => {
      const own = this.lines.filter((band) => +band.feature.properties.classes[set] === at + 1);
      for (const band of own) band.setStyle(style).addTo(this.layer);
    });
  }

  key() {
    if (!this.layer) return "";
    const { breaks, styles } = this.density;
    const steps = breaks.map((text, at) => {
      const sample = element("span", {});
      Object.assign(sample.style, { background: styles[at].color, height: `${styles[at].weight / 2}px` });
      return element("div", {}, sample, text);
    });
    return element("div", { id: "density" },
      layerCheckbox(this.map, this.layer, `Density: ${this.noun} per km, at least`),
      element("div", { className: "steps" }, ...steps));
  }
}
