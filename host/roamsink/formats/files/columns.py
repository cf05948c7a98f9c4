"""Tells what a table's columns mean: from the user's choice, a known name, or a name's words."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ...errors import InputError, some, suggest

# The user's choice: for a meaning such as "x", a column's heading or its number from 1.
Chosen = Mapping[str, str | int]
# A heading's likely meaning, and how many of its words that meaning does not explain.
Guess = tuple[str, int] | None

_MAX_HEADING_CHARS = 200
_MAX_GUESSED_COLUMNS = 500
_UNIT_SYMBOL = re.compile(r"(?<![a-z])[mnu][AWV](?![a-z])")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


def words_of(heading: str) -> list[str]:
    """In lower case and without accents: "GeomX (µm)" gives geom, x and um."""
    text = unicodedata.normalize("NFKD", heading[:_MAX_HEADING_CHARS])
    text = re.sub("μ", "u", text, flags=re.IGNORECASE)
    text = "".join(char for char in text if not unicodedata.combining(char))
    text = _UNIT_SYMBOL.sub(lambda unit: unit[0].lower(), text)
    return re.findall(r"[^\W\d_]+|\d+", _HUMP.sub(" ", text).lower())


def plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def find_column(header: Sequence[str], wanted: str | int) -> int | None:
    """Where the column with that heading is, or else the one with that number."""
    wanted = str(wanted).strip()
    for spelling in (str.strip, plain):
        headings = [spelling(heading) for heading in header]
        if spelling(wanted) and spelling(wanted) in headings:
            return headings.index(spelling(wanted))
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(header):
        return int(wanted) - 1
    return None


def check_chosen(source: object, chosen: Chosen, meanings: Sequence[str]) -> None:
    for name in chosen:
        if name not in meanings:
            cause = f"no column can be named as {name!r}. {suggest(name, meanings)}"
            raise InputError.at(source, None, cause)


def missing_choice(header: Sequence[str], chosen: Chosen) -> str | None:
    """Why the user's choice does not fit this header, if it does not."""
    taken: dict[int, str] = {}
    for name, wanted in chosen.items():
        if (at := find_column(header, wanted)) is None:
            return f"it has no column {wanted!r} for {name}. Its columns are {some(header, 20)}."
        if taken.setdefault(at, name) != name:
            return f"column {wanted!r} is named as both {taken[at]} and {name}."
    return None


@dataclass(frozen=True)
class Columns:
    """What a kind of table holds."""

    # Each column's other names, in lower case, with only letters and digits.
    aliases: Mapping[str, Sequence[str]]
    required: Sequence[str]
    numeric: Sequence[str]
    # The columns' order in a file that has no header, and how many of them it must have.
    bare: Sequence[str]
    least_bare: int
    # Other sets of columns that will do in place of `required`.
    instead: Sequence[Sequence[str]] = ()
    # For headings that are no alias. Only such tables let the user name columns.
    guess: Callable[[list[str]], Guess] | None = None

    def suffice(self, names: Sequence[str | None]) -> bool:
        return any(set(each) <= set(names) for each in (self.required, *self.instead))

    def name_of(self, cell: str) -> str | None:
        word = plain(cell)
        for name, aliases in self.aliases.items():
            if word == plain(name) or word in aliases:
                return name
        return None

    def match(self, header: Sequence[str], chosen: Chosen | None = None) -> list[str | None]:
        """What each column means. A meaning comes twice if two columns fit it equally well."""
        chosen = chosen or {}
        settled = self._rivals(list(chosen), whole=False) | set(chosen)
        names = [None if name in settled else name for name in map(self.name_of, header)]
        for name, wanted in chosen.items():
            if (at := find_column(header, wanted)) is not None:
                names[at] = name
        if self.guess is None or len(header) > _MAX_GUESSED_COLUMNS:
            return names
        settled |= self._rivals(names, whole=True) | set(filter(None, names))
        guesses: dict[str, dict[int, int]] = defaultdict(dict)
        for at, heading in enumerate(header):
            guess = None if names[at] else self.guess(words_of(heading))
            if guess and guess[0] not in settled:
                guesses[guess[0]][at] = guess[1]
        # If two sets of columns are complete, keep the last in `instead`. So "Sensor Lat" and
        # "Sensor Lon" win over "field_x" and "field_y".
        for each in reversed((self.required, *self.instead)):
            if all(name in guesses or name in names for name in each):
                for rival in self._rivals(each, whole=True):
                    guesses.pop(rival, None)
                break
        for name, doubts in guesses.items():
            least = min(doubts.values())
            best = [at for at, doubt in doubts.items() if doubt == least]
            if len(best) == 1 or any(name in each for each in (self.required, *self.instead)):
                for at in best:
                    names[at] = name
        return names

    def _rivals(self, names: Sequence[str | None], whole: bool) -> set[str]:
        """The columns of the sets that `names` does not use, such as x and y beside latitude.

        With `whole`, a set is used only if all its columns are in `names`. Otherwise one is enough.
        """
        sets = [set(each) for each in (self.required, *self.instead)]
        has = all if whole else any
        found = [each for each in sets if has(name in names for name in each)]
        return set().union(*sets).difference(*found) if found else set()

    def how_to_name(self, name: str) -> str:
        """The end of a message about a column that is missing or in doubt."""
        how = f" Name it with --column {name}=HEADING, or under `columns` in a scenario."
        return "" if self.guess is None else how
