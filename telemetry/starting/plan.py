"""What is to become of each file in a heap, and what has been guessed on the way."""

from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

UNPLACED_FOLDER = "unplaced"


@dataclass(eq=False)
class HeapFile:
    """A file in the heap. `name` is its path there, with forward slashes and a zip as a folder. `path` opens it."""

    name: str
    path: Path
    digest: str = ""

    @property
    def base(self) -> str:
        return PurePosixPath(self.name).name

    @property
    def folders(self) -> tuple[str, ...]:
        return PurePosixPath(self.name).parts[:-1]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.casefold()


@dataclass(frozen=True)
class PlannedCopy:
    """A file to be copied `to` a path in the study. `what` says what it is or, in unplaced/, why it is there."""

    file: HeapFile
    to: str
    what: str

    @property
    def is_placed(self) -> bool:
        return not self.to.startswith(f"{UNPLACED_FOLDER}/")


@dataclass(frozen=True)
class Guess:
    """A guessed setting, named as `key` or `table.key`, and the reason. With no `value`, it is left to the user."""

    key: str
    value: object
    because: str


@dataclass
class Plan:
    """The files to copy and write for a new study, with the guesses and notes for the user to confirm.

    Every file of the heap ends in `copies` or in `left`, which says why it was not copied.
    """

    folder: Path
    copies: list[PlannedCopy] = field(default_factory=list)
    left: dict[str, str] = field(default_factory=dict)
    written: dict[str, str] = field(default_factory=dict)  # the text of each new file, by its name
    guesses: list[Guess] = field(default_factory=list)
    to_confirm: list[str] = field(default_factory=list)
    _taken: set[str] = field(default_factory=set)

    def is_free(self, to: str) -> bool:
        """Whether nothing has, or will have, this name. Windows ignores case."""
        return to.casefold() not in self._taken and not (self.folder / to).exists()

    def copy(self, file: HeapFile, to: str, what: str) -> str:
        """Plan to copy a file, and return its path in the study. If `to` is taken, it goes in a numbered folder."""
        wanted, number = PurePosixPath(to), 1
        while not self.is_free(to):
            number += 1
            to = str(wanted.parent / str(number) / wanted.name)
        self._taken.add(to.casefold())
        self.copies.append(PlannedCopy(file, to, what))
        return to

    def write(self, name: str, text: str) -> bool:
        """Plan to write a new file if its name is free, and return whether it was."""
        if free := self.is_free(name):
            self._taken.add(name.casefold())
            self.written[name] = text
        return free

    def set_aside(self, file: HeapFile, reason: str) -> None:
        """Plan to copy a file that may be data into unplaced/, from where the user can move it into place."""
        self.copy(file, f"{UNPLACED_FOLDER}/{file.name}", reason)

    def guess(self, key: str, value: object, because: str) -> None:
        self.guesses.append(Guess(key, value, because))
