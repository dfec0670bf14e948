// Choosing whose track to show: by search, from the list, or with #fish=NAME in the address.

function draw(view, data) {
  const fish = tableRows(data.fish), track = new Track(view, data);
  const observations = grouped(tableRows(data.observations), (row) => row.who);
  const search = element("input", { type: "search", placeholder: "Search by fish, fate or reach", ariaLabel: "Search" });
  const list = element("select", { size: 6, ariaLabel: "Fish" });
  const chosen = element("div", { id: "chosen" }), history = element("div", { id: "history" });
  const choose = (who) => (location.hash = `fish=${encodeURIComponent(fish[who].fish)}`);
  let current = -1;

  function filter() {
    const wanted = search.value.trim().toLowerCase();
    const options = fish.flatMap((row, who) => {
      if (!`${row.fish} ${row.fate} ${row.reach}`.toLowerCase().includes(wanted)) return [];
      return [{ option: new Option(`${row.fish} – ${row.fate}`, who, false, who === current), exact: row.fish.toLowerCase() === wanted }];
    });
    list.replaceChildren(...options.sort((a, b) => b.exact - a.exact).map(({ option }) => option));
    if (!options.length) list.append(element("option", { disabled: true, value: "" }, "No fish matches"));
  }

  function show() {
    const name = nameInAddress() ?? fish[0].fish;
    current = fish.findIndex((row) => row.fish === name);
    list.value = current;
    const rows = track.show(observations.get(current) ?? []);
    const about = current < 0 ? [line("There is no such fish.")] : fateLines(fish[current]);
    chosen.replaceChildren(element("h3", {}, name), ...about);
    history.replaceChildren(...track.list(rows));
  }

  search.oninput = filter;
  search.onkeydown = (event) => event.key === "Enter" && list.options[0].value && choose(list.options[0].value);
  list.onchange = () => choose(list.value);
  addEventListener("hashchange", show);
  legend.append(search, list, chosen, track.key(), track.dots.key(), heading("Observations"), history);
  filter();
  show();
}

function nameInAddress() {
  const typed = /^#fish=(.*)/s.exec(location.hash)?.[1];
  try {
    return typed && decodeURIComponent(typed);
  } catch {
    return typed; // a name with a bare % in it
  }
}
