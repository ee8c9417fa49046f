"""Hand a script to OpenDSS line by line, passing only what defines the circuit.

OpenDSS does all the parsing. This looks at a line's first word to decide whether it runs, and repairs file paths.
"""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path

import opendssdirect as dss

from adapters.formats.opendss.allowance import Allowance
from adapters.formats.opendss.engine import each_element
from adapters.formats.opendss.protection import PROTECTION_KINDS
from adapters.formats.text import read_text, unreadable
from algorithms.model import ErrorCode, Problem, TiepointError

_DEFINITIONS = {
    "new", "edit", "more", "m", "~", "select", "batchedit", "enable", "disable", "open", "close", "clear", "clearall",
    "calcvoltagebases", "setkvbase", "setbusxy", "setloadandgenkv", "makebuslist", "reprocessbuses", "var",
    "allocateloads", "reconductor", "remove", "interpolate",
}  # fmt: skip
# These would change the circuit in ways that write files or that the import cannot follow.
_REFUSED = {"reduce", "makeposseq", "rephase", "distribute", "obfuscate", "capacity"}
_OPTIONS = {
    "voltagebases", "defaultbasefrequency", "basefrequency", "earthmodel", "loadmult", "genmult", "controlmode",
    "maxiterations", "maxcontroliter", "algorithm", "loadmodel", "longlinecorrection", "allocationfactors", "cfactors",
    "numallociterations", "object", "element", "class", "type", "terminal", "bus", "circuit", "year", "%growth",
    "frequency", "%normal", "allowduplicates", "pricesignal", "hour", "sec", "time", "miniterations", "zonelock",
}  # fmt: skip
# Once a simulation is chosen, these say where it stands or starts, and not how the circuit is.
_OF_SIMULATIONS = {"hour", "sec", "time", "frequency"}
# By option, how its value begins and what that asks for.
_REFUSED_OPTIONS = {"cktmodel": ("p", "a positive-sequence circuit"), "mode": ("a", "devices added by a search")}
_MOST_SCRIPT_BYTES = 64 * 2**20
# A snapshot does not use these, and defining them can read or write large files. Only their names are kept.
_SHAPES = ("loadshape", "tshape", "priceshape")
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|!.*|//.*""")
_FIRST_WORD = re.compile(r"(~|[^\s,=]*)[\s,]*(.*)", re.DOTALL)
_PLAIN_VALUE = re.compile(r"([\w.-]+) +\w", re.ASCII)
_FILE_PROPERTY = re.compile(r"""\b((?:csv|sng|dbl)?file\s*=\s*)("[^"]*"|'[^']*'|[^\s,)\]}]+)""", re.IGNORECASE)
_FOREIGN_CODE = re.compile(r"\b(userm\w*|user|shaftm\w*|dynadl\w*)\s*=", re.IGNORECASE)
_BUS_NAMES = re.compile(r"""[Bb](?<!\w.)(?i:us(?:es\s*=\s*[\[("']([^\])"']*)|[12]?\s*=\s*"?([^\s",]+)))""")
_POSITIVE_STRENGTH = re.compile(r"\b(mvasc3?|isc3|[rxz]1|puz1)\s*=", re.IGNORECASE)
_ZERO_STRENGTH = re.compile(r"\b(mvasc1|isc1|[rxz]0|puz0)\s*=|\bmvasc3\s*=\s*[^\s,]+[\s,]+\d", re.IGNORECASE)
_MAX_DEPTH = 30
_VOLTAGE_LIMITS = {"normvminpu": "v_min_pu", "normvmaxpu": "v_max_pu"}
_TOO_MANY_CONTROL_ITERATIONS = 485


def solve_snapshot() -> bool:
    """Solves the circuit, and tells whether its controls came to rest.

    Protection is held off meanwhile. A fuse that the load would blow is to be reported, and not imported as open.
    """
    dss.Solution.MaxIterations(max(dss.Solution.MaxIterations(), 200))
    held = [f"{kind}.{name}" for kind in PROTECTION_KINDS for name in each_element(kind) if dss.CktElement.Enabled()]
    _enable(held, False)
    try:
        dss.Text.Command("solve")
    except dss.DSSException as error:
        if error.args[0] != _TOO_MANY_CONTROL_ITERATIONS:
            raise
        return False
    finally:
        _enable(held, True)
    return True


def _enable(elements: list[str], is_enabled: bool) -> None:
    for element in elements:
        dss.Circuit.SetActiveElement(element)
        dss.CktElement.Enabled(is_enabled)


class Script:
    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self.warnings: list[str] = []
        self.definitions: dict[str, tuple[str, str, int]] = {}
        """By lower-case `class.name`: the name as spelt, the file and the line."""
        self.bus_spellings: dict[str, str] = {}
        self.rated: set[str] = set()
        """Those whose definition states a current rating."""
        self.with_strength: set[str] = set()
        """The sources whose definition states an impedance or a fault level."""
        self.with_zero_sequence: set[str] = set()
        self.voltage_limits: dict[str, float] = {}
        """As a bus's fields. OpenDSS's own defaults, of 0.95 and 1.05, count only where a script states them."""
        self._current = ""
        self._simulation = ""
        """The solution mode, unless it is a snapshot."""
        self._unsolved: dict[str, None] = {}
        self._folder = self._running = Path()

    def run_file(self, path: Path, depth: int = 0) -> None:
        if depth > _MAX_DEPTH:
            raise unreadable(path, "redirects to itself")
        self._folder = path.parent
        self._allowance.grant_for(path)
        text = read_text(path, self.warnings, drops_stray_nuls=True, most_bytes=_MOST_SCRIPT_BYTES)
        for number, line in _commands(text):
            self._running = path
            try:
                self._run_line(line, path, number, depth)
            except dss.DSSException as error:
                if "out of memory" in str(error).lower():
                    raise MemoryError from None
                raise unreadable(path, f"OpenDSS says: {' '.join(str(error.args[-1]).split())}", number) from None
            except FileNotFoundError as error:
                raise unreadable(path, f"refers to {error}, which is not there", number) from None
        if depth == 0 and self._unsolved:
            modes = ", ".join(self._unsolved)
            self.warnings.append(f"its solution in mode {modes} is not run; the import is a snapshot, without shapes")

    def _run_line(self, line: str, path: Path, number: int, depth: int) -> None:
        word, rest = _FIRST_WORD.match(line).groups()  # type: ignore[union-attr]
        command = "~" if rest.startswith("=") else _resolve(word.lower(), "commands")
        if rest.startswith("=") and "." in word:
            self._current = word.lower().rsplit(".", 1)[0]
        if command in ("clear", "clearall"):
            self.voltage_limits.clear()
            self._simulation = ""
        if command in _DEFINITIONS:
            self._define(command, line, rest, path, number)
        elif command in ("redirect", "compile"):
            folder = self._folder
            self.run_file(self._find(_first_value(rest)), depth + 1)
            self._folder = folder if command == "redirect" else self._folder
        elif command in ("buscoords", "latlongcoords"):
            self._read_coordinates(command, _first_value(rest))
        elif command in ("set", "solve", "solveall"):
            self._set(rest, path, number)
            if command != "set" and self._simulation:
                self._unsolved[self._simulation] = None
            elif command != "set":
                solve_snapshot()
        elif command == "estimate":  # It allocates the loads, and then writes a report.
            dss.Text.Command("allocateloads")
        elif command == "cd":
            self._change_folder(_first_value(rest))
        elif command in _REFUSED:
            message = f"{word} is not supported; save the circuit from OpenDSS after it, and import that"
            raise TiepointError(ErrorCode.UNSUPPORTED, Problem(message, str(path), number))
        elif command is None:
            raise unreadable(path, f"{word[:60]!r} is not an OpenDSS command", number)

    def _define(self, command: str, line: str, rest: str, path: Path, number: int) -> None:
        if command in ("new", "edit", "select", "batchedit"):
            name = _first_value(rest[:300])
            self._current = name.lower()
            if command == "new":
                self.definitions[self._current] = (name.partition(".")[2], str(path), number)
        if self._current.startswith(_SHAPES) and command in ("new", "edit", "more", "m", "~", "batchedit"):
            if command == "new":
                dss.Text.Command(f'new "{self._current}"')
            return
        folded = line.casefold()  # Looking for a word first is far quicker than the patterns are.
        if ("user" in folded or "shaftm" in folded or "dynadl" in folded) and _FOREIGN_CODE.search(line):
            problem = Problem(
                "loads a program of its own, which is not run", str(path), number, id=self._current, element="element"
            )
            raise TiepointError(ErrorCode.UNSUPPORTED, problem)
        for several, one in _BUS_NAMES.findall(line) if "bus" in folded else ():
            for place in re.split(r"[\s,]+", several) if several else (one,):
                bus = place.partition(".")[0]
                self.bus_spellings.setdefault(bus.lower(), bus)
        if "norma" in folded:
            self.rated.add(self._current)
        if self._current.startswith(("circuit.", "vsource")):
            source = "vsource.source" if self._current.startswith("circuit.") else self._current
            self.with_strength |= {source} if _POSITIVE_STRENGTH.search(line) else set()
            self.with_zero_sequence |= {source} if _ZERO_STRENGTH.search(line) else set()
        if "file" in folded:
            line = _FILE_PROPERTY.sub(lambda match: f'{match[1]}"{self._data_file(match[2])}"', line)
        dss.Text.Command(line)

    def _set(self, rest: str, path: Path, number: int) -> None:
        for name, value in _parameters(rest):
            option = _resolve(name.lower(), "options") if name else None
            if option in _REFUSED_OPTIONS and value.lower().startswith(_REFUSED_OPTIONS[option][0]):
                message = f"{name}={value} asks for {_REFUSED_OPTIONS[option][1]}, which cannot be represented"
                raise TiepointError(ErrorCode.UNSUPPORTED, Problem(message, str(path), number))
            if option == "mode":
                self._simulation = "" if value.lower().startswith("s") else value[:20]
            elif option == "datapath":
                self._change_folder(value)
            elif option == "seasonrating" and value.lower().startswith(("y", "t")):
                self.warnings.append("SeasonRating is not followed, so the ratings are NormAmps and NormHkVA")
            elif option is None and name:
                self.warnings.append(f"{name[:60]!r} in row {number} of {path.name} is not an option, and is ignored")
            elif option in _VOLTAGE_LIMITS:
                dss.Text.Command(f'set {option}="{value}"')
                dss.Text.Command(f"get {option}")
                self.voltage_limits[_VOLTAGE_LIMITS[option]] = float(dss.Text.Result())
            elif option in _OPTIONS and not (self._simulation and option in _OF_SIMULATIONS):
                # Controls that would follow the simulation's clock are let come to rest instead.
                is_timed = self._simulation and option == "controlmode" and not value.lower().startswith("o")
                dss.Text.Command(f'set {option}="{"static" if is_timed else value}"')

    def _change_folder(self, name: str) -> None:
        """Most scripts name a folder of their author's machine here, for the reports."""
        with contextlib.suppress(FileNotFoundError):
            self._folder = self._find(name)

    def _data_file(self, name: str) -> Path:
        self._allowance.grant_for(path := self._find(name))
        return path

    def _read_coordinates(self, command: str, name: str) -> None:
        try:
            dss.Text.Command(f'{command} "{self._data_file(name)}"')
        except FileNotFoundError:
            self.warnings.append(f"the coordinates in {name} are not there, and are left out")

    def _find(self, name: str) -> Path:
        """Looks in the current folder, and then beside the script that is running."""
        try:
            return _find_in(self._folder, name)
        except FileNotFoundError:
            return _find_in(self._running.parent, name)


def _find_in(found: Path, name: str) -> Path:
    """As Windows would: either slash, any letter case, and `.dss` if left off."""
    name = name.strip("\"'")
    for part in Path(name.replace("\\", "/")).parts:
        if not (found / part).exists():
            entries = {entry.name.lower(): entry.name for entry in found.iterdir()} if found.is_dir() else {}
            part = entries.get(part.lower()) or entries.get(f"{part.lower()}.dss", "")
            if not part:
                raise FileNotFoundError(name)
        found /= part
    return found


def _commands(text: str) -> Iterator[tuple[int, str]]:
    in_comment = False
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        in_comment = in_comment or line.startswith("/*")
        if in_comment:
            in_comment = "*/" not in line
        elif line := _COMMENT.sub(r"\1", line).strip() if "!" in line or "//" in line else line:
            yield number, line


@functools.cache
def _resolve(word: str, among: str) -> str | None:
    """OpenDSS takes an abbreviation for the first name that begins with it."""
    engine = dss.Executive
    name_of, count = (
        (engine.Command, engine.NumCommands()) if among == "commands" else (engine.Option, engine.NumOptions())
    )
    names: list[str] = [name_of(number).lower() for number in range(1, count + 1)]
    return word if word in names else next((name for name in names if name.startswith(word)), None)


def _first_value(text: str) -> str:
    if plain := _PLAIN_VALUE.match(text):
        return plain[1]
    dss.Parser.CmdString(text)
    dss.Parser.NextParam()
    return str(dss.Parser.StrValue())


def _parameters(text: str) -> list[tuple[str, str]]:
    dss.Parser.CmdString(text)
    parameters: list[tuple[str, str]] = []
    while True:
        name, value = dss.Parser.NextParam(), dss.Parser.StrValue()
        if not value:
            return parameters or [("", "")]
        parameters.append((name, value))
