// The track of the one fish whose observations are in the folium layer.

function draw(view, data) {
  const [fish] = tableRows(data.fish), observations = layerRows(view.layers.fish);
  const track = new Track(view, data);
  const history = track.list(track.show(observations));
  legend.append(
    element("div", { id: "chosen" }, element("h3", {}, fish.fish), ...fateLines(fish)),
    track.key(), track.dots.key(), heading("Observations"), element("div", { id: "history" }, ...history));
}
