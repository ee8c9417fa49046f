"""pandapower's tables as the model. An element's id is its index."""

import functools
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from adapters.formats.draft import Draft, LoadedNetwork, Origin
from adapters.formats.pandapower import elements, short_circuit
from adapters.formats.pandapower.controllers import Controllers
from adapters.formats.pandapower.elements import Fields, UnrepresentableError, index_text
from adapters.formats.pandapower.stations import hold_parallel_transformers
from adapters.formats.pandapower.tables import Row, Tables
from algorithms.model import Problem, TiepointError
from algorithms.model.errors import MOST_PROBLEMS, name_some

_NUMERIC = re.compile(
    r".*_(k[amvw]|mw|mvar?|pu|percent|degree|ohm|hz)|tap_(pos|neutral|min|max)"
    r"|parallel|df|scaling|step|max_step|closed|in_service|controllable|slack"
)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")


def read_pandapower(document: dict[str, Any], file: str, name: str) -> LoadedNetwork:
    return _Import(Tables(document), file, name).run()


def id_of(table: str, index: str) -> str:
    """Lines and transformers share one set of ids, as do all kinds of generator."""
    return f"{table} {index}" if table in ("trafo", "gen", "storage", "ward") else index


class _Import:
    def __init__(self, tables: Tables, file: str, name: str) -> None:
        self._tables, self._file, self._draft = tables, file, Draft(file, name)
        self._noted: dict[str, list[str]] = defaultdict(list)
        self._bus_kv, self._dead_buses = dict[str, float](), set[str]()
        self._branch_ends: dict[str, tuple[str, str]] = {}
        self._frequency_hz = tables.members.get("f_hz", 50)
        self._places = dict(tables.rows("bus_geodata"))
        self._has_switches = any(tables.rows("switch"))
        self._has_changer_types = "tap_changer_type" in tables.columns("trafo")
        self._controllers = Controllers(tables)
        self._devices, unread = short_circuit.read_protection(tables)
        self._noted["left out of the check of protection, for want of a pickup"] += [f"protection {n}" for n in unread]

    def run(self) -> LoadedNetwork:
        visits: dict[str, Callable[[str, str, Row], None]] = {
            "bus": self._bus, "ext_grid": self._source, "line": self._line, "trafo": self._transformer,
            "switch": self._switch, "load": self._load, "ward": self._ward, "shunt": self._shunt,
            "sgen": self._generator, "gen": self._generator, "storage": self._generator,
        }  # fmt: skip
        others = (name for name in self._tables.names() if name not in visits)
        for table, visit in (visits | dict.fromkeys(filter(self._is_equipment, others), self._refuse)).items():
            for index, row in self._tables.rows(table):
                if len(self._draft.problems) < MOST_PROBLEMS:
                    self._visit(visit, table, index, row)
        self._noted["frozen as saved"] += [f"controller {index}" for index in self._controllers.unread]
        if any(self._tables.rows("poly_cost")) or any(self._tables.rows("pwl_cost")):
            self._noted["not read, so set-points minimise loss"].append("the costs")
        if not self._has_switches:
            self._noted["taken as remote switches, since it has none"].append("all lines")
        loaded = self._draft.finish()
        network, held = hold_parallel_transformers(loaded.network)
        self._noted["locked, because transformers run in parallel through them"] += held
        notes = (f"{self._file}: {note}: {name_some(names, 5)}" for note, names in self._noted.items() if names)
        return replace(loaded, network=network, warnings=tuple(notes), _format="pandapower")

    def _is_equipment(self, table: str) -> bool:
        columns = self._tables.columns(table)
        return "in_service" in columns and any("bus" in column for column in columns)

    def _visit(self, visit: Callable[[str, str, Row], None], table: str, index: str, row: Row) -> None:
        def refuse(message: str, field: str | None = None) -> None:
            self._draft.problems.append(Problem(message, self._file, element=table, id=index, field=field))

        for column, value in (row | {"f_hz": self._frequency_hz}).items():
            if _NUMERIC.fullmatch(column) and not isinstance(value, int | float):
                refuse(f"should be a number, or true or false, got {value!r:.60}", column)
                return
        try:
            row |= {column: index_text(row[column]) for column in (*_BUS_COLUMNS, "element") if column in row}
            is_off = not row.get("in_service", True) and table not in ("line", "trafo")
            if is_off or any(row.get(column) in self._dead_buses for column in _BUS_COLUMNS):
                self._noted["out of service or at such a bus, and left out"].append(f"{table} {index}")
                self._dead_buses |= {index} if table == "bus" else set()
            else:
                visit(table, index, row)
        except UnrepresentableError as error:
            refuse(f"cannot be represented: it {error}")
        except KeyError as error:
            refuse("is required", str(error.args[0]))
        except (TypeError, ValueError, ArithmeticError, TiepointError) as error:
            refuse(f"has a value that cannot be used: {error}")

    def _add(self, collection: str, table: str, index: str, **fields: Any) -> None:
        self._draft.add(collection, Origin(self._file, None, table, {}), **{"id": id_of(table, index)} | fields)

    def _refuse(self, _table: str, _index: str, _row: Row) -> None:
        raise UnrepresentableError("is of a kind that the model does not have")

    def _bus(self, table: str, index: str, row: Row) -> None:
        self._bus_kv[index] = row["vn_kv"]
        self._add("buses", table, index, **elements.bus_fields(row, self._places.get(index, {})))

    def _source(self, table: str, index: str, row: Row) -> None:
        self._add(
            "sources", table, index, bus=row["bus"], **elements.source_fields(row), **short_circuit.source_strength(row)
        )
        if elements.is_limit(row, "min_q_mvar") or elements.is_limit(row, "max_q_mvar"):
            self._noted["a source's limits of reactive power are not kept to"].append(f"{table} {index}")

    def _branch(self, collection: str, table: str, index: str, fields: Fields) -> None:
        self._branch_ends[id_of(table, index)] = (fields["from_bus"], fields["to_bus"])
        self._add(collection, table, index, **fields, protection=self._protection_of(table, index, fields))

    def _protection_of(self, table: str, index: str, branch: Fields) -> Fields | None:
        """The device on a branch's switches. Of several, the model holds the first, or on a line the most sensitive."""
        placed = self._devices_on.get((table[0], index), [])
        if len(placed) > 1:
            self._noted["has a device at each end, of which one is checked"].append(f"{table} {index}")
        devices = (each | {"end": "from" if bus == branch["from_bus"] else "to"} for bus, each in placed)
        return min(devices, key=lambda each: each["pickup_a"] if table == "line" else 0, default=None)

    @functools.cached_property
    def _devices_on(self) -> dict[tuple[str, str], list[tuple[str, Fields]]]:
        """By the kind and the index of the element that its switch is at, each device with that switch's bus."""
        found = defaultdict(list)
        for index, row in self._tables.rows("switch") if self._devices else ():
            if index in self._devices:
                place = str(row.get("et")), index_text(row.get("element"))
                found[place].append((index_text(row.get("bus")), self._devices[index]))
        return found

    def _line(self, table: str, index: str, row: Row) -> None:
        fields, is_on = elements.line_fields(row, self._frequency_hz), bool(row.get("in_service", 1))
        fields["in_service"] = is_on or not self._has_switches
        self._branch("lines", table, index, fields | short_circuit.line_zero_sequence(row, self._frequency_hz))
        self._note_loading_limit(table, index, row)
        if not self._has_switches:
            self._add("switches", table, index, branch=index, state="open" if not is_on else "closed")

    def _note_loading_limit(self, table: str, index: str, row: Row) -> None:
        if elements.permitted_share(row) != 1:
            self._noted["rated at their max_loading_percent, which now reads as 100 %"].append(f"{table} {index}")

    def _add_control(self, table: str, index: str, stepped: Fields | None, read: Callable[[], Fields]) -> None:
        """Gives a tap or a bank its controller. One that cannot be represented is named, and its device stays put."""
        controller = self._controllers.of.get((table, index))
        if controller is None:
            return
        name = f"controller {controller.index}"
        try:
            if stepped is None:
                raise UnrepresentableError("moves something that is neither a tap changer nor a capacitor bank")
            stepped["automatic"] = read()
        except UnrepresentableError as error:
            self._noted[f"frozen as saved, because it {error}"].append(name)
        except (KeyError, IndexError, TypeError, ValueError, ArithmeticError):
            self._noted["frozen as saved, because its settings cannot be used"].append(name)
        else:
            if controller.is_continuous:
                self._noted["continuous, and taken as whole steps within a band of 1.2 steps"].append(name)
            if stepped.get("control") == "fixed":
                stepped["control"] = "local"
            return
        if stepped is not None and controller.mode == "automatic":
            stepped["control"] = "local"

    def _transformer(self, table: str, index: str, row: Row) -> None:
        controller = self._controllers.of.get((table, index))
        if controller and controller.is_continuous and "tap_pos" in row:
            row["tap_pos"] = round(row["tap_pos"])
        fields = elements.transformer_fields(row, self._has_changer_types)
        fields["in_service"] = bool(row.get("in_service", True))
        self._add_control(
            table, index, fields["tap"], lambda: self._controllers.regulator_fields(index, row, fields, self._bus_kv)
        )
        self._branch("transformers", table, index, fields | short_circuit.transformer_in_faults(row, fields))
        self._note_loading_limit(table, index, row)
        if not fields["tap"] and row.get("tap_pos", row.get("tap_neutral")) != row.get("tap_neutral"):
            self._noted["tap_pos is ignored, as in pandapower, for want of a changer"].append(f"trafo {index}")

    def _switch(self, table: str, index: str, row: Row) -> None:
        kind, bus, other = row["et"], row["bus"], row["element"]
        # A disconnector cannot break load, and a transformer's switching is the substation's business.
        is_locked = row.get("type") == "DS" or kind == "t"
        fields = {"state": "closed" if row["closed"] else "open", "locked": is_locked}
        fields["rating_a"] = 1000 * row["in_ka"] if row.get("in_ka") else None
        if kind == "b" and other not in self._dead_buses:
            link = {"from_bus": bus, "to_bus": other, "protection": self._devices.get(index)}
            if row.get("z_ohm"):
                self._add("lines", table, index, id=f"switch {index}", **link, **elements.switch_impedance(row))
            place = {"branch": f"switch {index}"} if row.get("z_ohm") else link
        elif kind in ("l", "t") and (ends := self._branch_ends.get(branch := id_of("trafo" * (kind == "t"), other))):
            if bus not in ends:
                raise UnrepresentableError(f"is at bus {bus}, which is no end of {branch}")
            place = {"branch": branch, "end": "from" if bus == ends[0] else "to"}
        else:
            self._noted["at an element that is left out or missing, and left out"].append(f"switch {index}")
            return
        self._add("switches", table, index, **place, **fields)
        self._noted["locked, as disconnectors or at a transformer"] += [f"switch {index}"] * is_locked

    def _load(self, table: str, index: str, row: Row) -> None:
        self._add("loads", table, index, bus=row["bus"], **elements.load_fields(row))

    def _ward(self, table: str, index: str, row: Row) -> None:
        for collection, part in (("loads", "s"), ("shunts", "z")):
            power = {"p_kw": 1000 * row[f"p{part}_mw"], "q_kvar": 1000 * row[f"q{part}_mvar"]}
            self._add(collection, table, index, bus=row["bus"], **power)

    def _shunt(self, table: str, index: str, row: Row) -> None:
        collection, fields = elements.shunt_fields(row, self._bus_kv.get(row["bus"], 1))
        bank = fields if collection == "capacitors" else None
        self._add_control(table, index, bank, lambda: self._controllers.bank_control_fields(index, self._bus_kv))
        self._add(collection, table, index, bus=row["bus"], **fields)

    def _generator(self, table: str, index: str, row: Row) -> None:
        if row.get("slack"):
            self._source(table, index, row)
        else:
            fields = elements.generator_fields(table, row)
            fields |= short_circuit.generator_in_faults(table, row, self._bus_kv.get(row["bus"], 1))
            self._add("generators", table, index, bus=row["bus"], **fields)
            if table == "gen" and fields.keys() & {"q_min_kvar", "q_max_kvar"}:
                self._noted["kept within reactive limits, as with enforce_q_lims"].append(f"gen {index}")
