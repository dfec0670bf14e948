// A track for the page that holds this one in a frame.

function draw(view, data) {
  const track = new Track(view, data);
  legend.append(track.key());
  view.redraw();
  window.showTrack = (fish) => void track.show(tableRows(fish.observations));
}
