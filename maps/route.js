// The way by river from one place, a channel and an rkm, to another.

class Routes {
  // A course is a channel's vertices, going upstream, each as [y, x, rkm].
  constructor(data) {
    this.channels = tableRows(data.channels);
    data.drawn.forEach((channel, at) => (this.channels[channel].course = data.courses[at]));
  }

  // Down to the channel that the two places share, along it, and up again. Two rivers share only the sea.
  way(from, to) {
    const down = [], up = [];
    const rank = ({ channel }) => (this.channels[channel].parent < 0 ? -1 : channel);
    while (from.channel !== to.channel && Math.max(rank(from), rank(to)) >= 0) {
      if (rank(from) > rank(to)) from = this.leave(from, to, down);
      else to = this.leave(to, from, up);
    }
    if (from.channel === to.channel) return [...down, ...this.along(from.channel, from.rkm, to.rkm), ...up.reverse()];
    this.leave(from, to, down);
    this.leave(to, from, up);
    return [...down, ...up.reverse()];
  }

  // Adds the way to a channel's mouth, and gives the place at which it joins another.
  // A side channel is left by its head if that is the shorter way toward the other place.
  leave({ channel, rkm }, toward, vertices) {
    const { joins, mouth_rkm, top_rkm, side_channel } = this.channels[channel];
    const end = side_channel && rkm + toward.rkm > mouth_rkm + top_rkm ? top_rkm : mouth_rkm;
    for (const vertex of this.along(channel, rkm, end)) vertices.push(vertex);
    return { channel: joins, rkm: end };
  }

  along(channel, fromRkm, toRkm) {
    const { course } = this.channels[channel];
    if (!course) return [];
    const [low, high] = [Math.min(fromRkm, toRkm), Math.max(fromRkm, toRkm)];
    const inner = course.filter((vertex) => low < vertex[2] && vertex[2] < high);
    const vertices = [atRkm(course, low), ...inner, atRkm(course, high)];
    return fromRkm <= toRkm ? vertices : vertices.reverse();
  }
}

function atRkm(course, rkm) {
  const above = course.findIndex((vertex) => vertex[2] >= rkm);
  if (above <= 0) return course.at(above);
  const [a, b] = [course[above - 1], course[above]];
  return between(a, b, (rkm - a[2]) / (b[2] - a[2]));
}
