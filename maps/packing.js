// The other half of telemetry/outputs/maps/packing.py.

function unpack(table) {
  const rows = [];
  for (const [name, column] of Object.entries(table)) {
    (column.codes ?? column).forEach((value, row) => {
      (rows[row] ??= {})[name] = column.codes ? column.texts[value] : value;
    });
  }
  return rows;
}

// Vertices as [y, x], or as [y, x, rkm] if there are three numbers to each.
function unpackLine(steps, numbers = 2) {
  const vertices = [];
  let x = 0, y = 0, rkm = 0;
  for (let at = 0; at < steps.length; at += numbers) {
    const vertex = [(y += steps[at + 1]) / 1e5, (x += steps[at]) / 1e5];
    if (numbers === 3) vertex.push((rkm += steps[at + 2]) / 1e5);
    vertices.push(vertex);
  }
  return vertices;
}

function grouped(rows, keyOf) {
  const groups = new Map();
  for (const row of rows) {
    const key = keyOf(row);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(row);
  }
  return groups;
}

const isPlaced = (row) => row.x !== null;
const placeOf = (row) => [row.y, row.x];

// Times are minutes on the study's clock, so the reader's own time zone must play no part.
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

function dayText(minutes) {
  if (minutes === null) return "no date";
  const time = new Date(minutes * 60000);
  return `${time.getUTCDate()} ${MONTHS[time.getUTCMonth()]} ${time.getUTCFullYear()}`;
}

function timeText(minutes) {
  return dayText(minutes) + (minutes === null ? "" : `, ${new Date(minutes * 60000).toISOString().slice(11, 16)}`);
}

const percent = (share) => (share === null ? "–" : `${(100 * share).toFixed(1)}%`);
const whereText = (row) => (row.rkm === null ? "no place on the river" : `${row.stream} rkm ${row.rkm.toFixed(1)}`.trim());
