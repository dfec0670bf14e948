"""Two laptops go through decisions, renames, corrections, merges and lost files, in any order."""

import shutil
from dataclasses import dataclass
from itertools import count

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from office import lost, rename_station, swap
from stories import write, write_study

from telemetry import Study

# An animal is its code, and a place is its first name.
ANIMALS, PLACES, STATIONS = (1, 2, 3), ("Bear Creek", "Russian River", "Upper River"), ("Bridge", "Bear")
LAPTOP, ANIMAL, FATE = st.integers(0, 1), st.sampled_from(ANIMALS), st.sampled_from(["harvested", "spawner"])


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
        self.known, self.saved, self.changed = set(), None, True
        self.ids = {animal: f"F{animal}" for animal in ANIMALS}
        self.days = dict.fromkeys(ANIMALS, "07-01")
        self.names = {name: name for name in (*PLACES, *STATIONS)}

    def write_tags(self):
        rows = [f"{self.ids[code]},150.400,{code},2020-{self.days[code]},Main River,31\n" for code in ANIMALS]
        write(self.study.path / "tags.csv", "fish,frequency,code,released,stream,rkm\n" + "".join(sorted(rows)))


def give_name(names, thing, new):
    """Whatever has that name already takes the thing's old one."""
    names |= {other: names[thing] for other in names if names[other] == new} | {thing: new}


class Office(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.laptops, self.made, self.numbers = [Laptop(), Laptop()], [], count()
        for laptop in self.laptops:
            laptop.write_tags()

    def on(self, laptop):
        self.laptops[laptop].changed = True
        return self.laptops[laptop]

    def decide(self, laptop, animal, says, **arguments):
        made = Decision(f"why {next(self.numbers)}", animal, (laptop.ids[animal], laptop.days[animal]), **says)
        laptop.study.decide(laptop.ids[animal], made.why, "lead", **arguments)
        laptop.known.add(made)
        self.made.append(made)

    @rule(laptop=LAPTOP, animal=ANIMAL, fate=FATE, place=st.sampled_from(PLACES))
    def set_a_fate(self, laptop, animal, fate, place):
        laptop = self.on(laptop)
        self.decide(laptop, animal, {"verdict": (fate, place)}, fate=fate, reach=laptop.names[place])

    @rule(laptop=LAPTOP, animal=ANIMAL, station=st.sampled_from(STATIONS))
    def reject_a_first_visit(self, laptop, animal, station):
        self.decide(self.on(laptop), animal, {"rejects": station}, reject=3 + STATIONS.index(station))

    @precondition(lambda self: self.made)
    @rule(laptop=LAPTOP, which=st.integers(0, 9))
    def undo(self, laptop, which):
        laptop = self.on(laptop)
        if applied := [each for each in self.in_force(laptop) if self.can_follow(each, laptop)]:
            target = applied[which % len(applied)]
            number = laptop.study.decisions().set_index("why")["id"][target.why]
            self.decide(laptop, target.animal, {"undoes": target.why}, undo=int(number))

    @rule(laptop=LAPTOP, animal=ANIMAL, new=st.sampled_from(["F1", "F2", "F3", "X"]))
    def correct_an_id(self, laptop, animal, new):
        give_name(self.on(laptop).ids, animal, new)
        self.laptops[laptop].write_tags()

    @rule(laptop=LAPTOP, animal=ANIMAL, day=st.sampled_from(["06-30", "07-01"]))
    def correct_a_release(self, laptop, animal, day):
        self.on(laptop).days[animal] = day
        self.laptops[laptop].write_tags()

    @rule(laptop=LAPTOP, place=st.sampled_from(PLACES), new=st.sampled_from([*PLACES, "Reach 9"]))
    def rename_a_reach(self, laptop, place, new):
        laptop = self.on(laptop)
        swap(laptop.study.path / "reaches.csv", f"\n{laptop.names[place]},", f"\n{new},")
        give_name(laptop.names, place, new)

    @rule(laptop=LAPTOP, station=st.sampled_from(STATIONS), new=st.sampled_from([*STATIONS, "Tower 9"]))
    def rename_a_station(self, laptop, station, new):
        laptop = self.on(laptop)
        if new != laptop.names[station]:
            rename_station(laptop.study, laptop.names[station], new)
            give_name(laptop.names, station, new)

    @rule(laptop=LAPTOP, hours=st.sampled_from([0, 1, -5, 24]))
    def correct_the_clocks(self, laptop, hours):
        write(self.on(laptop).study.path / "files.csv", f"file,shift\ndownload.csv,{hours} hours\n")

    @rule(laptop=LAPTOP)
    def merge(self, laptop):
        laptop, other = self.on(laptop), self.laptops[1 - laptop]
        laptop.study.merge(other.study.path)
        laptop.known |= other.known

    @rule(laptop=LAPTOP, what=st.sampled_from(["database", "text", "last week's database"]))
    def lose(self, laptop, what):
        laptop = self.on(laptop)
        database = laptop.study.path / "study.sqlite"
        if what == "text":
            shutil.rmtree(laptop.study.path / "decisions")
        elif what == "database":
            database.unlink()
        else:
            laptop.saved, older = database.read_bytes(), laptop.saved
            database.write_bytes(older or b"")

    def in_force(self, laptop):
        undone = {each.undoes for each in laptop.known}
        return [each for each in self.made if each in laptop.known and not each.undoes and each.why not in undone]

    def can_follow(self, decision, laptop):
        """With another ID and another release day, only its tag is left to know the animal by."""
        name, day = decision.known_as
        return laptop.ids[decision.animal] == name or laptop.days[decision.animal] == day

    @invariant()
    def no_decision_is_lost_or_moves(self):
        for laptop in (laptop for laptop in self.laptops if laptop.changed):
            laptop.changed, study = False, laptop.study
            log, fates = study.decisions().set_index("why"), study.fates().set_index("code")
            assert sorted(log.index) == sorted(each.why for each in laptop.known)
            for animal in ANIMALS:
                own = [each for each in self.in_force(laptop) if each.animal == animal]
                applied = [each for each in own if self.can_follow(each, laptop)]
                fish = fates.loc[animal]
                for each in own:
                    assert log["fish_now"][each.why] == (fish["fish"] if each in applied else "")
                assert own == applied or "stale_decision" in fish["flags"]
                if verdicts := [each for each in applied if each.verdict]:
                    (fate, place), why = verdicts[-1].verdict, verdicts[-1].why
                    assert [fish["fate"], fish["reach"], fish["reason"]] == [fate, laptop.names[place], why]
                else:
                    assert fish["decided_by"] == "rule"
                rejected = study.history(fish["fish"]).query("reason.str.startswith('rejected by')")
                expected = {(3 + STATIONS.index(e.rejects), laptop.names[e.rejects]) for e in applied if e.rejects}
                assert set(zip(rejected["observation"], rejected["source"], strict=True)) == expected


TestOffice = Office.TestCase
TestOffice.settings = settings(max_examples=4, stateful_step_count=25)
