// One fish's observations, and its way between them.

const TRACK = "#332288";
const LOOKS = {
  release: { name: "Release", colour: "#009e73" },
  visit: { name: "At a station", colour: "#56b4e9" },
  fix: { name: "On a survey", colour: "#0072b2" },
  mortality: { name: "Mortality signal", colour: "#d55e00", square: true },
  return: { name: "Tag return", colour: "#000000", square: true },
  rejected: { name: "Rejected", colour: "#bbbbbb", crossed: true },
};

class Track {
  constructor(view, data) {
    this.view = view;
    this.routes = new Routes(data);
    this.line = L.polyline([], { color: TRACK, weight: 4, interactive: false }).addTo(view.layers.track);
    this.ties = L.polyline([], { color: TRACK, weight: 1, dashArray: "2 4", interactive: false }).addTo(view.layers.track);
    this.dots = new Dots(view, { noun: "observations", title: observationTitle, details: observationLines });
  }

  key() {
    const looks = Object.values(LOOKS).map((look) => keyRow(lookSwatch(look), look.name));
    return element("div", { className: "keys" }, ...looks, keyRow(swatch(TRACK, "band"), "Way by river"));
  }

  // Returns the observations, numbered as in history.csv.
  show(observations) {
    const { view, routes } = this;
    const rows = observations.map((row, at) => ({ ...row, number: at + 1, look: observationLook(row) }));
    const placed = rows.filter(isPlaced), accepted = placed.filter((row) => row.accepted);
    const stops = accepted.filter((row) => row.channel >= 0 && row.rkm !== null);
    const ways = stops.slice(1).map((stop, at) => routes.way(stops[at], stop));
    this.line.setLatLngs(ways.filter((way) => way.length));
    this.ties.setLatLngs(stops.map((stop) => [placeOf(stop), ...routes.way(stop, stop)]));

    const label = (word, row) => ({ text: `${word} ${dayText(row.start)}`, places: [placeOf(row)], style: "own", layer: view.layers.fish });
    view.labels.sets.own = accepted.flatMap((row) => (
      row.kind === "release" ? [label("Released", row)] : row === accepted.at(-1) ? [label("Last", row)] : []));
    // A rejected position may be anywhere on the globe.
    view.fitPlaces([...placed.filter((row) => row.accepted || view.isNear(row)).map(placeOf), ...ways.flat()]);
    this.dots.show(rows);
    return rows;
  }

  // The panel's entry for each of the rows that `show` returned.
  list(rows) {
    return rows.map((row) => {
      const words = observationTitle(row);
      const entry = isPlaced(row) ? button(words, () => this.dots.open([row]), { className: "link" }) : `${words}, no position`;
      return keyRow(lookSwatch(row.look), entry);
    });
  }
}

function observationLook(row) {
  if (!row.accepted) return LOOKS.rejected;
  return row.mortality && row.kind !== "return" ? LOOKS.mortality : LOOKS[row.kind];
}

function observationTitle(row) {
  const what = { release: "Released", visit: `Station ${row.source}`, fix: `Survey ${row.source}`, return: `Return: ${row.source}` };
  return `${dayText(row.start)}: ${what[row.kind]}${row.accepted ? "" : " (rejected)"}`;
}

function observationLines(row) {
  return [
    row.accepted ? row.reason && line(row.reason) : line(bold("Rejected: "), row.reason),
    Boolean(row.mortality) && row.kind !== "return" && line("Mortality signal"),
    aside(`Observation ${row.number}: ${timeText(row.start)}, ${whereText(row)}`),
  ];
}
