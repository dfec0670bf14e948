// Showing one fish.

import { $, dot, joined, make, placed, spaced, tabs } from "./dom.js";

const DETAILS = ["rules", "facts", "decisions"];
const BLANKS = ["none", "no reach", "unknown", "an unknown date"];
const named = ({ kind, source }) => joined([kind === "visit" ? "station" : kind, source], " ");

export const showDetail = tabs($("details"), (chosen) => DETAILS.forEach((id) => ($(id).hidden = id !== chosen)));

export function drawVerdict({ verdict, tag }, listed, flags, colour) {
  $("name").textContent = `Fish ${verdict.fish}`;
  $("fate").replaceChildren(dot(colour), placed(verdict.fate, verdict.reach));
  $("tag").textContent = joined([
    verdict.frequency && joined([`${verdict.frequency} MHz`, verdict.code !== null && `code ${verdict.code}`], " "),
    joined([tag.species, tag.sex, tag.length && `length ${tag.length}`], ", "),
    verdict.released && `released ${verdict.released.slice(0, 10)}`,
    verdict.last_heard ? `last heard ${verdict.last_heard.slice(0, 10)}` : "never heard",
    verdict.provisional && "provisional",
  ]);
  const reviewed = verdict.decided_by === "reviewer";
  const queued = listed?.why_review ?? "";
  const raised = verdict.flags.split("; ").map((flag) => flags[flag]);
  const lines = [
    ["Decided", reviewed && `${verdict.reason} (${verdict.reviewer})`, "done"],
    ["Rules say", joined([reviewed && placed(verdict.rule_fate, verdict.rule_reach), verdict.rule_reason], ": ")],
    ["Why review", queued, "doubt"],
    ["Flags", joined(raised.filter((text) => !queued.includes(text)), " "), "doubt"],
  ].filter(([, text]) => text);
  $("reasons").replaceChildren(
    ...lines.flatMap(([label, text, className = ""]) => [make("dt", { className }, label), make("dd", {}, text)]),
  );
}

// `ask(title, subject, decision)` asks for a reason, and records the decision.
export function drawDetails(view, ask) {
  $("history").replaceChildren(...view.history.map((row) => observation(row, ask)));
  $("rules").replaceChildren(...view.rules.map(rule));
  $("facts").replaceChildren(...view.facts.map(fact));
  $("decisions").replaceChildren(...view.decisions.map((row) => decision(row, ask)));
  if (!view.decisions.length) $("decisions").append(make("p", {}, "Nobody has decided anything about this fish."));
  $("decision-count").textContent = view.decisions.length || "";
  const fired = $("rules").querySelector(".fired");
  if (fired) $("rules").scrollTop = fired.offsetTop - $("rules").clientHeight / 3;
}

function observation(row, ask) {
  const cell = (content, className = "", title = "") => make("td", { className, title }, content);
  const what = named(row);
  const [verb, key] = row.accepted ? ["Reject", "reject"] : ["Restore", "restore"];
  const rkm = row.rkm?.toFixed(1);
  const subject = joined([what, row.start, rkm && `rkm ${rkm}`]);
  const onclick = () => ask(`${verb} observation ${row.observation}`, subject, { [key]: row.observation });
  const lasted = row.end && row.end.slice(0, 10) !== row.start?.slice(0, 10);
  return make(
    "tr",
    { className: row.accepted ? "" : "rejected" },
    cell(row.observation, "number"),
    cell(joined([row.start, lasted && `to ${row.end}`], "\n"), "time", row.end ? `until ${row.end}` : ""),
    cell(what, "what", row.file ? joined([row.file, row.line && `line ${row.line}`], " ") : ""),
    cell(row.reach, "", row.stream ?? ""),
    cell(rkm, "number"),
    cell(row.records?.toLocaleString("en"), "number", row.decodes ? `${row.decodes} decode${row.decodes === 1 ? "" : "s"}` : ""),
    cell(row.signal === null ? "" : Math.round(row.signal), "number"),
    cell(row.support?.toFixed(1), "number"),
    make("td", {}, row.mortality && make("mark", {}, "mortality"), joined([row.direction, row.why], "; ")),
    cell(row.open && make("button", { onclick, ariaLabel: `${verb} observation ${row.observation}` }, verb)),
  );
}

function rule(row) {
  const className = row.outcome === "fired" ? "fired" : "";
  return make(
    "article",
    { className },
    make("em", {}, row.outcome),
    make("b", {}, `${row.rule} → ${spaced(row.fate)}`),
    row.when && make("code", {}, row.when),
    row.values && make("p", {}, row.values),
  );
}

function fact(row) {
  const className = BLANKS.includes(row.value) ? "blank" : "";
  return make("div", { className, title: row.meaning }, make("span", {}, spaced(row.name)), make("b", {}, row.value));
}

function decision(row, ask) {
  const heard = joined([named(row), row.start], ", ");
  const did = {
    confirm: `Confirmed ${placed(row.fate, row.reach)}`,
    set: `Set to ${placed(row.fate, row.reach)}`,
    reject: `Rejected ${heard}`,
    restore: `Restored ${heard}`,
    undo: `Undid decision ${row.undoes}`,
  }[row.action];
  const onclick = () => ask(`Undo decision ${row.id}`, did, { undo: row.id });
  const undone = !row.in_force && row.action !== "undo";
  return make(
    "article",
    { className: undone ? "undone" : "" },
    row.in_force && make("button", { onclick, ariaLabel: `Undo decision ${row.id}` }, "Undo"),
    undone && make("em", {}, "undone"),
    make("b", {}, `${row.id}. ${did}`),
    make("p", {}, `${row.why} (${row.reviewer}, ${row.made})`),
  );
}

let track;

export async function drawPictures(pictures) {
  track = pictures.track;
  drawTrack();
  // As an image, a drawing can run nothing.
  $("plot").src = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(pictures.plot)}`;
  await $("plot").decode();
}

export function drawTrack() {
  if (track) $("map").contentWindow.showTrack?.(track);
}
