// The fish found on each survey, with a slider over the season.

const ALIVE = { name: "Alive", colour: "#0072b2" };
const SIGNALLING = { name: "Mortality signal, but judged alive", colour: "#f0e442" };
const DEAD = { name: "Mortality", colour: "#d55e00", square: true };
const PLAY_MS = 1200;

function draw(view, data) {
  const surveys = tableRows(data.surveys);
  const lookOf = (fix) => (fix.state === "dead" ? DEAD : fix.mortality ? SIGNALLING : ALIVE);
  const fixes = tableRows(data.fixes).map((fix) => ({ ...fix, look: lookOf(fix) }));
  const ofSurvey = grouped(fixes, (fix) => fix.survey);
  const looks = [ALIVE, SIGNALLING, DEAD].filter((look) => look !== SIGNALLING || fixes.some((fix) => fix.look === look));
  const dots = new Dots(view, { noun: "fish", title: (fix) => fix.fish, details: (fix) => fixLines(view, fix) });
  const density = new DensityLayer(view, data.density, data.counted);
  const { searched } = view.layers, everSearched = searched.getLayers();
  const summary = element("div", { id: "survey", ariaLive: "polite" });

  function show(at) {
    const survey = surveys[at], found = ofSurvey.get(survey.survey) ?? [], reaches = data.searched[at];
    const days = new Set([survey.start, survey.end].filter((time) => time !== null).map(dayText));
    const count = (look) => element("span", { className: "count" }, found.filter((fix) => fix.look === look).length);
    searched.clearLayers();
    for (const lines of everSearched) if (reaches.includes(lines.feature.properties.reach)) lines.addTo(searched);
    summary.replaceChildren(
      element("h3", {}, [...days].join(" to ")),
      aside(`${survey.survey} (${at + 1} of ${surveys.length})`),
      heading(`${new Set(found.map((fix) => fix.fish)).size} fish found`),
      ...looks.map((look) => keyRow(lookSwatch(look), look.name, count(look))),
      reaches.length ? keyRow(swatch(searched.options.color, "band"), "Reaches searched") : "",
      unplacedNote(found),
    );
    dots.show(found);
    density.show(survey.survey);
  }

  legend.append(timeSlider(surveys, show), summary, dots.key(), density.key());
  view.fitRows(fixes);
  show(surveys.length - 1);
}

function fixLines(view, fix) {
  const state = fix.look === DEAD && !fix.mortality ? "Judged dead, with no mortality signal" : fix.look.name;
  return [line(bold(state), fix.reach && ` in ${fix.reach}`), aside(`${whereText(fix)}. ${timeText(fix.time)}.`), trackLink(view, fix.fish)];
}

function timeSlider(surveys, show) {
  const last = surveys.length - 1;
  const slider = element("input", { type: "range", min: 0, max: last, value: last, ariaLabel: "Survey" });
  const play = button("Play", () => (timer ? stop() : start()));
  let timer = null;

  function go(at) {
    slider.value = at;
    show(slider.valueAsNumber);
  }
  function stop() {
    clearInterval(timer);
    [timer, play.textContent] = [null, "Play"];
  }
  function start() {
    if (slider.valueAsNumber === last) go(0);
    play.textContent = "Pause";
    timer = setInterval(() => {
      go(slider.valueAsNumber + 1);
      if (slider.valueAsNumber === last) stop();
    }, PLAY_MS);
  }
  const step = (by) => () => {
    stop();
    go(slider.valueAsNumber + by);
  };
  slider.oninput = step(0);
  const ends = [surveys[0], surveys[last]].map((survey) => element("span", {}, dayText(survey.start)));
  return element("div", { hidden: !last }, slider,
    element("div", { className: "spread quiet" }, ...ends),
    element("div", { className: "spread" }, button("‹ Earlier", step(-1)), play, button("Later ›", step(1))));
}
