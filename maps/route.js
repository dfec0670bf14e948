// The way by river from one place, a channel and an rkm, to another.

class Routes {
  constructor(data) {
    this.channels = unpack(data.channels);
    data.drawn.forEach((channel, at) => (this.channels[channel].course = unpackLine(data.courses[at], 3)));
  }

  // Down to the channel that the two places share, along it, and up again. A parent has a lower number.
  way(from, to) {
    const down = [], up = [];
    while (from.channel !== to.channel) {
      if (from.channel > to.channel) from = this.leave(from, down);
      else to = this.leave(to, up);
    }
    return [...down, ...this.along(from.channel, from.rkm, to.rkm), ...up.reverse()];
  }

  // Adds the way to a channel's mouth, and gives the place at which it joins its parent.
  leave({ channel, rkm }, vertices) {
    const { parent, mouth_rkm } = this.channels[channel];
    for (const vertex of this.along(channel, rkm, mouth_rkm)) vertices.push(vertex);
    return { channel: parent, rkm: mouth_rkm };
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
