// The list of fish, with its search and filters.

import { $, dot, joined, make, offer, placed, spaced, tabs } from "./dom.js";

const LISTS = { queue: (fish) => fish.rank !== null, decided: (fish) => fish.decided, all: () => true };
const flagsOf = (fish) => fish.flags.split("; ").filter(Boolean);

export class Queue {
  #season;
  #list = "queue";
  #rows = new Map();
  #current;

  constructor(open) {
    const filtered = () => {
      if (!this.#season) return;
      this.#draw([]);
      if (!this.#rows.has(this.#current)) open(this.first());
    };
    this.showList = tabs($("lists"), (list) => {
      this.#list = list;
      filtered();
    });
    $("filters").oninput = filtered;
    // Otherwise the next N or C would go to the box, and not to the fish.
    $("filters").onchange = (event) => event.target.matches("select") && event.target.blur();
    $("queue").onclick = (event) => {
      const row = event.target.closest("button");
      if (row) open(row.value);
    };
  }

  // While only decisions change, the rows keep their places, so that nobody loses theirs.
  update(season) {
    const kept = season.edition === this.#season?.edition ? [...this.#rows.keys()] : [];
    this.#season = season;
    this.fish = new Map(season.fish.map((fish) => [fish.fish, fish]));
    this.colours = new Map(season.colours);
    for (const button of $("lists").children) {
      button.lastChild.textContent = season.fish.filter(LISTS[button.value]).length.toLocaleString("en");
    }
    this.#offer("fate", (fish) => [fish.fate], spaced);
    this.#offer("reach", (fish) => [fish.reach]);
    this.#offer("flag", flagsOf, spaced);
    this.#draw(kept);
  }

  select(name) {
    this.#rows.get(this.#current)?.removeAttribute("aria-current");
    this.#current = name;
    this.#rows.get(name)?.setAttribute("aria-current", "true");
    this.#rows.get(name)?.scrollIntoView({ block: "nearest" });
  }

  first() {
    return this.#rows.keys().next().value;
  }

  beside(step) {
    const names = [...this.#rows.keys()];
    return names[names.indexOf(this.#current) + step];
  }

  nextUnsettled() {
    const names = [...this.#rows.keys()];
    const later = names.slice(names.indexOf(this.#current) + 1).map((name) => this.fish.get(name));
    return later.find((fish) => !fish.settled || fish.rank !== null)?.fish;
  }

  #offer(what, valuesOf, label = String) {
    const select = $(`by-${what}`);
    const values = [...new Set([select.value, ...this.#season.fish.flatMap(valuesOf)])].filter(Boolean).sort();
    offer(select, [["", `Any ${what}`], ...values.map((value) => [value, label(value)])]);
  }

  #matching() {
    const search = $("search").value.trim().toLowerCase();
    const words = search.split(/\s+/);
    const [fate, reach, flag] = ["fate", "reach", "flag"].map((what) => $(`by-${what}`).value);
    const found = this.#season.fish.filter(LISTS[this.#list]).filter((fish) => {
      const text = [fish.fish, fish.frequency, fish.code, fish.fate, spaced(fish.fate), fish.reach].join(" ").toLowerCase();
      return (
        words.every((word) => text.includes(word)) &&
        (!fate || fish.fate === fate) &&
        (!reach || fish.reach === reach) &&
        (!flag || flagsOf(fish).includes(flag))
      );
    });
    if (this.#list === "queue") found.sort((one, other) => one.rank - other.rank);
    // Fish 15 comes before the many on 150 MHz.
    const exact = (fish) => fish.fish.toLowerCase() === search;
    return found.sort((one, other) => exact(other) - exact(one)).map((fish) => fish.fish);
  }

  #draw(kept) {
    const names = [...new Set([...kept, ...this.#matching()])].filter((name) => this.fish.has(name));
    if (!kept.length) $("queue").replaceChildren();
    const before = kept.length ? this.#rows : new Map();
    this.#rows = new Map(names.map((name) => [name, before.get(name) ?? make("button", { value: name })]));
    for (const [name, row] of this.#rows) {
      this.#fill(row, this.fish.get(name));
      if (!row.isConnected) $("queue").append(row);
    }
    const hint = names.length || this.#list === "all" ? "" : " Try All.";
    $("listed").textContent = `${names.length.toLocaleString("en")} fish listed.${hint}`;
    this.select(this.#current);
  }

  #fill(row, fish) {
    const badge = fish.settled && fish.rank === null ? "✓ decided" : joined(flagsOf(fish).map(spaced), ", ");
    const says = JSON.stringify([fish.fate, fish.reach, badge]);
    if (row.says === says) return;
    Object.assign(row, { says, tabIndex: -1 }).replaceChildren(
      make("b", {}, fish.fish),
      make("em", { className: badge.startsWith("✓") ? "done" : "" }, badge),
      make("span", {}, dot(this.colours.get(fish.fate)), placed(fish.fate, fish.reach)),
    );
  }
}
