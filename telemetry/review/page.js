// The meeting: moving between fish, deciding, and keeping up with the study.

import { $, joined, make, offer, placed, spaced } from "./dom.js";
import { drawDetails, drawPictures, drawTrack, drawVerdict, showDetail } from "./fish.js";
import { Queue } from "./queue.js";

const LOOK_MS = 600; // a fish is on the screen for this long before it can be confirmed
const POLL_MS = 2500;
const main = document.querySelector("main");
const dialog = document.querySelector("dialog");
const queue = new Queue(open);

let season; // every fish, and the choices for a decision
let wanted; // the fish that was last asked for
let shown; // the fish on the screen
let seen = false; // whether that has been there, with its plot, long enough to be looked at
let saving = false;
let turn = 0; // counts requests for a fish, so that a late answer is dropped

async function call(path, body) {
  const headers = { "X-Review-Token": document.body.dataset.token };
  const request = body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers };
  const response = await fetch(`api/${path}`, request).catch(() => {
    throw new Error("The review has stopped. Start `telemetry review` again, then reload this page.");
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { stale: response.status === 409 });
  return answer;
}

function tell(text, className = "", ...more) {
  Object.assign($("notice"), { className }).replaceChildren(text, ...more);
}

function warn({ fault, unwritten = [] }) {
  const kept = unwritten.map((text) => `Every decision is kept, but: ${text.replace(" and run again", "")}`);
  const retry = kept.length > 0 && "It will then be brought up to date by itself.";
  $("trouble").textContent = joined([fault, ...kept, retry], " ");
  $("trouble").hidden = !$("trouble").textContent;
}

// Moving between fish

async function open(name) {
  const mine = ++turn;
  const isNew = name !== wanted;
  [wanted, seen] = [name, false];
  if (isNew) $("note").value = "";
  queue.select(name);
  history.replaceState(null, "", `#${new URLSearchParams(name === undefined ? {} : { fish: name })}`);
  main.classList.add("loading", "drawing");
  main.classList.toggle("empty", name === undefined);
  $("nothing").textContent = "No fish is in this list.";
  enable();
  if (name === undefined) return;
  const query = new URLSearchParams({ name });
  try {
    // Under a held key, only the fish on which it stops is fetched.
    await new Promise((resolve) => setTimeout(resolve, 50));
    if (mine !== turn) return;
    const view = await call(`fish?${query}`);
    if (mine !== turn) return;
    shown = view;
    drawHeading();
    drawDetails(view, ask);
    if (isNew) $("history").closest(".scrolls").scrollTop = 1e9;
    main.classList.remove("loading");
    const pictures = await call(`pictures?${query}`);
    if (mine === turn) await drawPictures(pictures);
    if (mine !== turn) return;
    main.classList.remove("drawing");
    await new Promise((resolve) => setTimeout(resolve, LOOK_MS));
    if (mine === turn) seen = true;
    enable();
  } catch (error) {
    if (mine === turn) tell(error.message, "refused");
  }
}

function drawHeading() {
  drawVerdict(shown, queue.fish.get(shown.verdict.fish), season.flags, queue.colours.get(shown.verdict.fate));
  enable();
}

function step(by) {
  const name = queue.beside(by);
  if (name !== undefined) open(name);
}

// Deciding

const isOnScreen = () => wanted !== undefined && shown?.verdict.fish === wanted;
const isReviewed = () => shown?.verdict.decided_by === "reviewer";
const isSettled = () => isReviewed() && !/contradicted|disputed|stale_decision/.test(shown.verdict.flags);

function enable() {
  $("confirm").disabled = $("note").disabled = isSettled();
  $("confirm").disabled ||= !seen || saving;
  $("confirm").firstChild.textContent = isSettled() ? "Decided" : isReviewed() ? "Keep" : "Confirm";
  $("overrule").disabled = !isOnScreen() || saving;
  $("record").disabled = saving;
}

// Throws if the decision is refused. `view` is the fish as the reviewer saw it.
async function record(view, decision, what, moveOn = false) {
  const fish = view.verdict.fish;
  saving = true;
  enable();
  tell("Recording…");
  const slow = setTimeout(tell, 3000, "Recording… Another command may be using the study; this waits its turn.");
  let answer;
  try {
    answer = await call("decisions", { fish, seen: view.mark, by: $("reviewer").value, ...decision });
  } catch (error) {
    tell(error.message, "refused");
    if (error.stale) {
      dialog.close();
      await catchUp().catch(() => {});
    }
    throw error;
  } finally {
    clearTimeout(slow);
    [saving, seen] = [false, seen && !answer];
    enable();
  }
  dialog.close();
  warn(answer);
  const undo = make("button", { onclick: () => takeBack(fish, answer.id) }, "Undo");
  tell(`Decision ${answer.id}, fish ${fish}: ${what}.`, "recorded", decision.undo ? "" : undo);
  if (wanted === fish) open((moveOn ? queue.nextUnsettled() : undefined) ?? fish);
  await loadSeason().catch((error) => warn({ fault: error.message }));
}

function confirmShown(event) {
  if ($("confirm").disabled || event.detail > 1 || event.repeat) return;
  const { fate, reach } = shown.verdict;
  // What is confirmed is what is on the screen, even where that is a reviewer's verdict and not the rules'.
  const decision = isReviewed() ? { fate, reach } : { confirm: true };
  const why = $("note").value.trim() || "Confirmed on the review page";
  document.activeElement.blur();
  record(shown, { ...decision, why }, `confirmed as ${placed(fate, reach)}`, true).catch(() => {});
}

function ask(title, subject, decision, view = shown) {
  if (saving || dialog.open) return;
  $("question").textContent = `Fish ${view.verdict.fish}: ${title.toLowerCase()}`;
  $("subject").textContent = subject;
  $("choices").hidden = $("choices").disabled = Boolean(decision);
  $("why").value = $("refusal").textContent = "";
  dialog.onsubmit = (event) => {
    event.preventDefault();
    if (saving) return;
    const chosen = decision ?? { fate: $("new-fate").value, reach: $("new-reach").value };
    const what = decision ? title.toLowerCase() : `set to ${placed(chosen.fate, chosen.reach)}`;
    record(view, { ...chosen, why: $("why").value }, what).then(
      () => showDetail("decisions"),
      (error) => ($("refusal").textContent = error.message),
    );
  };
  dialog.showModal();
}

function overrule() {
  if ($("overrule").disabled) return;
  const { fate, reach } = shown.verdict;
  const earlier = shown.decisions.find((row) => row.in_force && ["set", "confirm"].includes(row.action));
  const reaches = [["", "Where its history puts it"], ...season.reaches.map((name) => [name, name])];
  offer($("new-fate"), season.fates.map(({ name }) => [name, spaced(name)]), fate);
  offer($("new-reach"), reaches, earlier?.action === "set" ? earlier.reach : "");
  explainFate();
  ask("Overrule", `Now ${placed(fate, reach)}.`);
}

function explainFate() {
  $("meaning").textContent = season.fates.find(({ name }) => name === $("new-fate").value)?.meaning ?? "";
}

async function takeBack(fish, id) {
  if (saving) return;
  await open(fish);
  if (!isOnScreen() || wanted !== fish || saving) return;
  record(shown, { undo: id, why: "Made by mistake" }, `undo decision ${id}`).catch(() => {});
}

// Keeping up with the study

let loads = 0; // requests for the season, ever
let loading = 0; // and those not yet answered

async function loadSeason() {
  const mine = ++loads;
  loading++;
  const fresh = await call("season").finally(() => loading--);
  if (mine !== loads) return;
  if (fresh.edition !== season?.edition) $("map").contentWindow.location.replace("river");
  season = fresh;
  document.title = joined([season.name, "Review"]);
  $("study").textContent = season.name || "Review";
  $("made-from").textContent = `Fates on ${season.day} · rulebook ${season.rulebook}`;
  queue.update(season);
  if (shown) drawHeading();
}

async function catchUp() {
  await loadSeason();
  await open(queue.fish.has(wanted) ? wanted : queue.first());
}

async function start() {
  await loadSeason();
  const named = new URLSearchParams(location.hash.slice(1)).get("fish");
  if (queue.first() === undefined) queue.showList("all");
  open(queue.fish.has(named) ? named : queue.first());
}

async function watch() {
  try {
    const [before, begun] = [season, loads];
    const status = await call("status");
    // A decision made here meanwhile is newer than this answer.
    const overtaken = saving || loading > 0 || loads !== begun;
    if (!overtaken) warn(status);
    if (!season) await start();
    else if (!overtaken && (status.edition !== before.edition || status.logged !== before.logged)) {
      await catchUp();
      const news = status.edition === before.edition ? "A decision was made elsewhere" : "The study has changed";
      tell(`${news}, and this page now shows it.`);
    }
  } catch (error) {
    warn({ fault: error.message });
  }
  setTimeout(watch, POLL_MS);
}

// Controls

const enlarge = () => main.classList.toggle("enlarged");

const KEYS = {
  n: () => step(1),
  p: () => step(-1),
  arrowright: () => step(1),
  arrowleft: () => step(-1),
  c: confirmShown,
  o: overrule,
  z: enlarge,
  escape: () => main.classList.remove("enlarged"),
  "/": () => $("search").select(),
};

function pressed(event) {
  if (event.repeat && event.key === "Enter") return event.preventDefault();
  if (dialog.open || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches?.("input, select, textarea")) {
    if (event.key === "Enter" && event.target === $("note")) confirmShown(event);
    else if (["Enter", "Escape"].includes(event.key)) event.target.blur();
    return;
  }
  const key = event.key?.toLowerCase();
  // On the map, the arrows pan.
  if (!Object.hasOwn(KEYS, key) || (event.view !== window && key.startsWith("arrow"))) return;
  event.preventDefault();
  KEYS[key](event);
}

// --by is taken once, so that a name typed over it outlasts a reload.
function rememberReviewer() {
  const { by, token } = document.body.dataset;
  if (by && sessionStorage.getItem("review") !== token) localStorage.setItem("reviewer", by);
  sessionStorage.setItem("review", token);
  $("reviewer").value = localStorage.getItem("reviewer") ?? "";
  $("reviewer").oninput = () => localStorage.setItem("reviewer", $("reviewer").value);
}

document.addEventListener("keydown", pressed);
$("map").onload = () => {
  $("map").contentDocument?.addEventListener("keydown", pressed);
  drawTrack();
};
$("confirm").onclick = confirmShown;
$("overrule").onclick = overrule;
$("plot").onclick = enlarge;
$("next").onclick = () => step(1);
$("previous").onclick = () => step(-1);
$("cancel").onclick = () => dialog.close();
$("new-fate").onchange = explainFate;
rememberReviewer();
tell("Keys: N or → next, P or ← previous, C confirm, O overrule, Z larger plot and map, / search.");
watch();
