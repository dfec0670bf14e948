// Rows of data, from a folium layer or from a table, and their places and times in words.

// The rows of what `table_json`, in telemetry/outputs/maps/json_forms.py, gives.
function tableRows(table) {
  const rows = [];
  for (const [name, column] of Object.entries(table)) {
    (column.codes ?? column).forEach((value, row) => {
      (rows[row] ??= {})[name] = column.codes ? column.texts[value] : value;
    });
  }
  return rows;
}

// The properties of each point, with its x and y. A row with no position comes as an empty geometry.
const layerRows = (layer) => (layer?.getLayers() ?? []).map(({ feature: { properties, geometry } }) => {
  const [x = null, y = null] = geometry.coordinates;
  return { ...properties, x, y };
});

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

// Times are on the study's clock, so the reader's own time zone must play no part. A table has minutes, and a layer text.
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const asDate = (time) => new Date(typeof time === "number" ? time * 60000 : `${time}Z`);

function dayText(time) {
  if (time === null) return "no date";
  const date = asDate(time);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
}

const timeText = (time) => dayText(time) + (time === null ? "" : `, ${asDate(time).toISOString().slice(11, 16)}`);
const whereText = (row) => (row.rkm === null ? "no place on the river" : `${row.stream} rkm ${row.rkm.toFixed(1)}`.trim());
