"""Two laptops go through decisions, renames, corrections, merges and lost files, in a random order.

A model of each laptop says what its fates must be. The steps are drawn from a seed, and not by Hypothesis, whose first
examples are its simplest: each step costs a run, so there is time for only a few sequences.
"""

import random
import shutil
from dataclasses import dataclass

import pytest
from office import lost, rename_station, swap
from stories import write, write_study

from telemetry import Study

# An animal is its code, and a place is its first name.
ANIMALS, PLACES, STATIONS = (1, 2, 3), ("Bear Creek", "Russian River", "Upper River"), ("Bridge", "Bear")
STEPS = 40


@dataclass(frozen=True)
class Decision:
    """`known_as` is its animal's ID and release day when it was made. `why` tells it from all others."""

    why: str
    animal: int
    known_as: tuple
    verdict: tuple = ()
    rejects: str = ""
    undoes: str = ""


class Laptop:
    def __init__(self):
        self.study = Study(write_study(*(lost().heard("Bear", day=9).heard("Bear", day=10) for _ in ANIMALS)))
        self.known, self.saved = set(), None
        self.ids = {animal: f"F{animal}" for animal in ANIMALS}
        self.days = dict.fromkeys(ANIMALS, "07-01")
        self.names = {name: name for name in (*PLACES, *STATIONS)}

    def write_tags(self):
        rows = [f"{self.ids[code]},150.400,{code},2020-{self.days[code]},Main River,31\n" for code in ANIMALS]
        write(self.study.path / "tags.csv", "fish,frequency,code,released,stream,rkm\n" + "".join(sorted(rows)))


def give_name(names, thing, new):
    """Whatever has that name already takes the thing's old one."""
    names |= {other: names[thing] for other in names if names[other] == new} | {thing: new}


class Office:
    def __init__(self, seed):
        self.choose, self.laptops, self.made = random.Random(seed).choice, [Laptop(), Laptop()], []
        for laptop in self.laptops:
            laptop.write_tags()

    def step(self):
        decisions = [self.set_a_fate, self.set_a_fate, self.reject_a_first_visit, self.undo]
        corrections = [self.correct_an_id, self.correct_an_id, self.correct_a_release, self.correct_the_clocks]
        others = [self.rename_a_reach, self.rename_a_station, self.merge, self.lose, self.lose, self.check]
        self.choose(decisions + corrections + others)(self.choose(self.laptops))

    def decide(self, laptop, animal, says, **arguments):
        made = Decision(f"why {len(self.made)}", animal, (laptop.ids[animal], laptop.days[animal]), **says)
        laptop.study.decide(laptop.ids[animal], made.why, "lead", **arguments)
        laptop.known.add(made)
        self.made.append(made)

    def set_a_fate(self, laptop):
        fate, place = self.choose(["harvested", "spawner"]), self.choose(PLACES)
        self.decide(laptop, self.choose(ANIMALS), {"verdict": (fate, place)}, fate=fate, reach=laptop.names[place])

    def reject_a_first_visit(self, laptop):
        station = self.choose(STATIONS)
        self.decide(laptop, self.choose(ANIMALS), {"rejects": station}, reject=3 + STATIONS.index(station))

    def undo(self, laptop):
        if applied := [each for each in self.in_force(laptop) if self.must_follow(each, laptop)]:
            target = self.choose(applied)
            number = laptop.study.decisions().set_index("why")["id"][target.why]
            self.decide(laptop, target.animal, {"undoes": target.why}, undo=int(number))

    def correct_an_id(self, laptop):
        give_name(laptop.ids, self.choose(ANIMALS), self.choose(["F1", "F2", "F3", "X"]))
        laptop.write_tags()

    def correct_a_release(self, laptop):
        laptop.days[self.choose(ANIMALS)] = self.choose(["06-30", "07-01"])
        laptop.write_tags()

    def correct_the_clocks(self, laptop):
        write(laptop.study.path / "files.csv", f"file,shift\ndownload.csv,{self.choose([0, 1, -5, 24])} hours\n")

    def rename_a_reach(self, laptop):
        place, new = self.choose(PLACES), self.choose([*PLACES, "Reach 9"])
        swap(laptop.study.path / "reaches.csv", f"\n{laptop.names[place]},", f"\n{new},")
        give_name(laptop.names, place, new)

    def rename_a_station(self, laptop):
        station = self.choose(STATIONS)
        new = self.choose([name for name in (*STATIONS, "Tower 9") if name != laptop.names[station]])
        rename_station(laptop.study, laptop.names[station], new)
        give_name(laptop.names, station, new)

    def merge(self, laptop):
        [other] = [each for each in self.laptops if each is not laptop]
        laptop.study.merge(other.study.path)
        laptop.known |= other.known

    def lose(self, laptop):
        """One copy of the log goes, after any command has had the chance to restore what went before."""
        laptop.study.snapshots()
        database, what = laptop.study.path / "study.sqlite", self.choose(["database", "text", "this week's database"])
        if what == "text":
            shutil.rmtree(laptop.study.path / "decisions", ignore_errors=True)
        elif what == "database":
            database.unlink()
        else:
            laptop.saved, older = database.read_bytes(), laptop.saved
            database.write_bytes(older or b"")

    def in_force(self, laptop):
        undone = {each.undoes for each in laptop.known}
        return [each for each in self.made if each in laptop.known and not each.undoes and each.why not in undone]

    def must_follow(self, decision, laptop):
        """With another ID and another release day, only its tag may be left to know the animal by."""
        name, day = decision.known_as
        return laptop.ids[decision.animal] == name or laptop.days[decision.animal] == day

    def check(self, laptop):
        study = laptop.study
        log, fates, history = study.decisions().set_index("why"), study.fates().set_index("code"), study.history()
        assert sorted(log.index) == sorted(each.why for each in laptop.known)
        for animal in ANIMALS:
            own = [each for each in self.in_force(laptop) if each.animal == animal]
            applied, fish = [each for each in own if log["fish_now"][each.why]], fates.loc[animal]
            assert {log["fish_now"][each.why] for each in applied} <= {fish["fish"]}
            assert all(each in applied for each in own if self.must_follow(each, laptop))
            assert own == applied or "stale_decision" in fish["flags"]
            if verdicts := [each for each in applied if each.verdict]:
                (fate, place), why = verdicts[-1].verdict, verdicts[-1].why
                assert [fish["fate"], fish["reach"], fish["reason"]] == [fate, laptop.names[place], why]
            else:
                assert fish["decided_by"] == "rule"
            rejected = history[(history["fish"] == fish["fish"]) & history["reason"].str.startswith("rejected by")]
            expected = {(3 + STATIONS.index(e.rejects), laptop.names[e.rejects]) for e in applied if e.rejects}
            assert set(zip(rejected["observation"], rejected["source"], strict=True)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_no_decision_is_lost_or_moves_to_another_fish_place_or_visit(seed):
    office = Office(seed)
    for _ in range(STEPS):
        office.step()
    for laptop in office.laptops:
        office.merge(laptop)
        office.check(laptop)
