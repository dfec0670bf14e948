// Each station as a disc: its left half is uptime, and its right half efficiency.

const GRADES = [[0.95, "95% or more"], [0.9, "90 to 95%"], [0.75, "75 to 90%"], [0.5, "50 to 75%"], [0, "Under 50%"]];
const NOT_KNOWN = "#fff";
const DISC_PX = 24;

const gradeColour = (share) => (share === null ? NOT_KNOWN : RAMP[GRADES.findIndex(([least]) => share >= least - 1e-9)]);
const disc = (left, right) => swatch(`linear-gradient(90deg, ${left} 47%, #222 47% 53%, ${right} 53%)`, "disc");

function draw(view, data) {
  const outages = grouped(unpack(data.outages), (outage) => outage.station);
  const sitesOf = grouped(view.sites, (site) => site.station);
  const rows = unpack(data.stations).map((station) => {
    const sites = sitesOf.get(station.station) ?? [];
    const face = () => disc(gradeColour(station.uptime), gradeColour(station.efficiency));
    const open = (site) => view.popup(
      placeOf(site), ...siteLines(site), sites.length > 1 && aside("It was moved. The figures are for all its sites."),
      ...recordLines(station), ...outageLines(outages.get(station.station) ?? []));
    for (const site of sites) {
      view.symbol(placeOf(site), face(), DISC_PX, () => open(site), { title: stationText(site), riseOnHover: true }).addTo(view.map);
    }
    const name = sites.length ? button(stationText(station), () => open(sites.at(-1)), { className: "link" }) : station.station;
    return [keyRow(face(), name), percent(station.uptime), percent(station.efficiency)];
  });
  legend.append(
    table(["Station", "Uptime", "Efficiency"], rows),
    heading("Left half uptime, right half efficiency"),
    ...GRADES.map(([, words], at) => keyRow(swatch(RAMP[at]), words)),
    keyRow(swatch(NOT_KNOWN, "disc"), "Not known"),
  );
  view.fitRows([]);
  view.nameStations(view.sites, DISC_PX / 2);
}

function recordLines(station) {
  const limits = `95% limits ${percent(station.lower)} to ${percent(station.upper)}`;
  return [
    line("Uptime ", bold(percent(station.uptime))),
    line("Efficiency ", bold(percent(station.efficiency)), station.n ? `: heard ${station.heard} of ${station.n} (${limits})` : ""),
    station.n_working > 0 && station.n_working < station.n
      && line("While working ", bold(percent(station.efficiency_working)), ` of ${station.n_working} fish`),
    station.note && aside(`Note: ${station.note}.`),
  ];
}

function outageLines(outages) {
  if (!outages.length) return [heading("No known outage")];
  return [heading("Outages"), ...outages.flatMap((outage) => [
    line(`${timeText(outage.start)} to ${timeText(outage.end)}`),
    aside(`${outage.days.toFixed(1)} days: ${outage.evidence}`),
  ])];
}
