"""Internal. Finds which column a heading names, and in what unit, however it is spelt."""

import difflib
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from adapters.formats.text import unreadable
from adapters.formats.units import UNITS, squashed, words_of

_MOST_WARNINGS, _LIKENESS = 20, 0.8


class Spellings(NamedTuple):
    stems: str
    """What else the column is called, less its unit, with spaces between. `-` lets the unit alone name it."""
    unit: str = ""
    """The unit that the column's own name implies. A heading may give any other of that measure."""
    stands_for: str = ""
    """The column that this one gives in another form."""


class Column(NamedTuple):
    name: str
    unit: str | None = None
    """None where the heading states none."""


@dataclass(frozen=True)
class Columns:
    """The columns of one kind of table."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    spellings: Mapping[str, Spellings] = field(default_factory=dict)
    """A heading that only resembles one of these refuses the file, unless that column is there or `harmless`."""
    harmless: tuple[str, ...] = ()
    misplaced: Mapping[str, str] = field(default_factory=dict)
    """Stems that matter but have no column in this table, and what to do about each."""
    fallbacks: tuple[tuple[str, str], ...] = ()
    """A column, and the one that serves in its absence. There `""` is a first column that is not known."""
    recognise: Callable[[str], Column | None] | None = None
    """For headings that no list can hold. It is asked first."""
    most_rows: int = 200_000

    @functools.cached_property
    def _by_spelling(self) -> dict[str, Column]:
        with_unit, bare = dict[str, Column](), dict[str, Column]()
        for name, (stems, own_unit, _) in self.spellings.items():
            units = [each for each, unit in UNITS.items() if own_unit and unit.measure == UNITS[own_unit].measure]
            for stem in map(squashed, stems.split()):
                with_unit |= {stem + link + unit: Column(name, unit) for unit in units for link in ("", "in")}
                bare.setdefault(stem, Column(name))
        bare.pop("", None)
        own = {name: self.spellings.get(name, Spellings("")).unit for name in (*self.required, *self.optional)}
        return with_unit | bare | {squashed(name): Column(name, unit or None) for name, unit in own.items()}

    def named_by(self, heading: object) -> Column | None:
        return (self.recognise and self.recognise(str(heading))) or self._by_spelling.get(squashed(heading))

    def family(self, name: str) -> str:
        return self.spellings.get(name, Spellings("")).stands_for or name

    def known_in(self, cells: Iterable[object]) -> set[str]:
        return {self.family(column.name) for cell in set(cells) if (column := self.named_by(cell))}


def columns_under(
    header: Sequence[str], columns: Columns, file: str, row: int, warnings: list[str]
) -> list[Column | None]:
    """The column under each heading, or None for one that is ignored. Raises `TiepointError`."""
    found = [columns.named_by(heading) for heading in header]
    notes = _settle_rivals(header, found, columns, file, row)
    for wanted, other in columns.fallbacks:
        names = [each.name if each else "" if index == 0 else None for index, each in enumerate(found)]
        if wanted not in names and other in names:
            found[names.index(other)] = Column(wanted)
    present = {columns.family(each.name) for each in found if each}
    if missing := [name for name in columns.required if name not in present]:
        listed = ", ".join(filter(None, header))[:200]
        raise unreadable(file, f"has no column {', '.join(missing)}; its header reads: {listed}", row)
    unknown = [index for index, heading in enumerate(header) if heading and not found[index] and index not in notes]
    for index in unknown:
        if advice := _resemblance(header[index], columns, present):
            raise unreadable(file, f"column {header[index][:60]!r} is not known; {advice}", row)
    notes |= dict.fromkeys(unknown, "is not known, ignored")
    warnings += [f"{file}: column {header[index][:60]!r} {notes[index]}" for index in sorted(notes)[:_MOST_WARNINGS]]
    if len(notes) > _MOST_WARNINGS:
        warnings.append(f"{file}: {len(notes) - _MOST_WARNINGS:,} more columns are ignored")
    return found


def _settle_rivals(
    header: Sequence[str], found: list[Column | None], columns: Columns, file: str, row: int
) -> dict[int, str]:
    """Of several headings for one column, that with the column's own name counts. Gives a note for each other."""
    rivals, notes = dict[str, list[int]](), dict[int, str]()
    for index, column in enumerate(found):
        if column:
            rivals.setdefault(columns.family(column.name), []).append(index)
    for name, indices in (each for each in rivals.items() if len(each[1]) > 1):
        exact = [index for index in indices if squashed(header[index]) == squashed(name)]
        if len(exact) != 1:
            first, second = (header[index][:60] for index in (exact or indices)[:2])
            raise unreadable(file, f"has two columns named {name}: {first!r} and {second!r}", row)
        for index in set(indices) - set(exact):
            found[index], notes[index] = None, f"is ignored, because column {header[exact[0]]!r} gives the {name}"
    return notes


def _resemblance(heading: str, columns: Columns, present: set[str]) -> str | None:
    """What to do about a heading that looks like one that matters. Ignored, it would leave a plausible wrong answer."""
    words = words_of(heading)
    wanted = {
        f"{name} {each.stems}": f"name it {name} if it is that, or remove it"
        for name, each in columns.spellings.items()
        if columns.family(name) not in present and name not in columns.harmless
    }
    for stems, advice in (wanted | dict(columns.misplaced)).items():
        if any(_looks_like(words, stem) for stem in stems.split() if stem != "-"):
            return advice
    return None


def _looks_like(words: list[str], stem: str) -> bool:
    parts = stem.split("_")
    if len(stem) < 3:  # One or two letters mean something only at the front, as in `B (pu)`.
        return words[:1] == parts
    guesses = ["".join(words), "".join(each for each in words if each not in UNITS)]
    guesses += words if len(stem) > 5 else []
    return set(parts) <= set(words) or (
        len(stem) > 4 and bool(difflib.get_close_matches("".join(parts), guesses, 1, _LIKENESS))
    )
