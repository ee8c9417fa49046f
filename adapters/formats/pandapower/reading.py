"""pandapower's tables as the model. An element's id is its index."""

import functools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from adapters.formats.draft import Draft, LoadedNetwork, Origin
from adapters.formats.pandapower import elements, short_circuit, transformers
from adapters.formats.pandapower.controllers import Controllers
from adapters.formats.pandapower.elements import Fields, UnrepresentableError, index_text
from adapters.formats.pandapower.options import read_options
from adapters.formats.pandapower.stations import hold_parallel_transformers
from adapters.formats.pandapower.tables import Row, Tables, plain
from algorithms.model import ErrorCode, Problem, TiepointError
from algorithms.model.errors import MOST_PROBLEMS, name_some

_NUMERIC = re.compile(
    r".*_(k[amvw]|mw|mvar?|pu|percent|degree|ohm|hz)|tap_(pos|neutral|min|max)"
    r"|parallel|df|scaling|step|max_step|closed|in_service|controllable|slack"
)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_BARE_IDS = ("bus", "line", "switch", "load", "shunt", "sgen", "ext_grid")
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_MOST_ROWS = 200_000


def read_pandapower(document: dict[str, Any], file: str, name: str) -> LoadedNetwork:
    try:
        return _Import(Tables(document), file, name).run()
    except TiepointError as error:
        raise error.in_file(file) from None


def id_of(table: str, index: str) -> str:
    """Lines and transformers share one set of ids, as do all kinds of load and of generator."""
    return index if table in _BARE_IDS else f"{table} {index}"


class _Import:
    def __init__(self, tables: Tables, file: str, name: str) -> None:
        self._tables, self._file, self._draft = tables, file, Draft(file, name)
        self._noted: dict[str, list[str]] = defaultdict(list)
        self._bus_kv, self._dead_buses = dict[str, float](), set[str]()
        self._branch_ends: dict[str, tuple[str, str]] = {}
        self._frequency_hz, self._options = plain(tables.members.get("f_hz", 50)), read_options(tables)
        self._sources: dict[str, tuple[str, str, Fields]] = {}
        self._shares_at = defaultdict[str, set[tuple[object, ...]]](set)
        """By bus, the ways in which what is connected there follows the voltage."""
        self._places = dict(tables.rows("bus_geodata"))
        self._has_switches = any(tables.rows("switch"))
        self._controllers = Controllers(tables)
        self._devices, unread = short_circuit.read_protection(tables)
        self._noted["left out of the check of protection, for want of a pickup"] += [f"protection {n}" for n in unread]

    def run(self) -> LoadedNetwork:
        visits: dict[str, Callable[[str, str, Row], None]] = {
            "bus": self._bus, "ext_grid": self._source, "line": self._line, "trafo": self._transformer,
            "trafo3w": self._three_windings, "impedance": self._impedance, "switch": self._switch, "load": self._load,
            "motor": self._motor, "asymmetric_load": self._asymmetric, "ward": self._ward, "xward": self._ward,
            "shunt": self._shunt, "sgen": self._generator, "gen": self._generator, "storage": self._generator,
            "asymmetric_sgen": self._asymmetric, "dcline": self._dc_line,
        }  # fmt: skip
        others = (name for name in self._tables.names() if name not in visits)
        visits |= dict.fromkeys(filter(self._is_equipment, others), self._refuse)
        if sum(map(self._tables.count, visits)) > _MOST_ROWS:
            raise TiepointError(ErrorCode.TOO_LARGE, f"has over {_MOST_ROWS:,} elements")
        for table, visit in visits.items():
            for index, row in self._tables.rows(table):
                if len(self._draft.problems) >= MOST_PROBLEMS:
                    break
                self._visit(visit, table, index, row)
        for table, index, fields in self._sources.values():
            self._add("sources", table, index, {}, **fields)
        self._note_differences()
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

    def _note_differences(self) -> None:
        """Names where the model's load flow is not pandapower's, on purpose."""
        mixed = (f"bus {bus}" for bus, shares in self._shares_at.items() if len(shares) > 1)
        self._noted["each load keeps its own dependence on voltage, where pandapower averages over the bus"] += mixed
        if not self._options.calculate_voltage_angles:
            self._noted["not followed, since phase shifts decide what may be paralleled"] += [
                "calculate_voltage_angles"
            ]
        if self._options.trafo_loading != "current":
            self._noted["not followed, since loading is judged by current"].append("trafo_loading")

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
            if self._is_left_out(table, row):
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

    def _is_left_out(self, table: str, row: Row) -> bool:
        dead_ends = sum(row.get(column) in self._dead_buses for column in _BUS_COLUMNS)
        if not row.get("in_service", True):
            return dead_ends > 0 or table not in ("line", "trafo")
        # A line still charges from its other end, and two windings of three still carry power.
        return dead_ends > (table == "trafo3w" or (table == "line" and bool(row.get("c_nf_per_km"))))

    def _add(self, collection: str, table: str, index: str, row: Row, **fields: Any) -> None:
        identity = {"id": id_of(table, index), "name": elements.name_of(row)}
        self._draft.add(collection, Origin(self._file, None, table, {}), **identity | fields)
        if collection in ("loads", "generators") and fields["p_kw"]:
            shares = (name for name in sorted(fields) if name.endswith("_share") and fields[name])
            self._shares_at[fields["bus"]].add(tuple((name, fields[name]) for name in shares))

    def _add_inner_bus(self, table: str, index: str, part: str, kv: float) -> str:
        """One that pandapower makes for its load flow, and whose voltage nobody judges."""
        bus = f"{table} {index} {part}"
        self._add("buses", table, index, {}, id=bus, kv=kv, v_min_pu=0.0, v_max_pu=2.0)
        return bus

    def _kv(self, bus: str) -> float:
        return self._bus_kv.get(bus, 1)

    @functools.cached_property
    def _characteristics(self) -> dict[tuple[str, object, object], Row]:
        return {
            (kind, str(row.get("id_characteristic")).removesuffix(".0"), str(row.get("step")).removesuffix(".0")): row
            for kind in ("trafo", "shunt")
            for _, row in self._tables.rows(f"{kind}_characteristic_table")
        }

    def _with_characteristic(self, kind: str, row: Row) -> Row:
        """A transformer's or a shunt's row, with the values that its table gives at its present step."""
        flag, position = ("tap_dependency_table", "tap_pos") if kind == "trafo" else ("step_dependency_table", "step")
        if not row.get(flag):
            return {name: value for name, value in row.items() if name != "voltage_ratio"}
        key = (kind, index_text(row["id_characteristic_table"]), index_text(row[position]))
        if key not in self._characteristics:
            raise UnrepresentableError(f"has no row for step {key[2]} in {kind}_characteristic_table")
        return row | self._characteristics[key]

    def _refuse(self, _table: str, _index: str, _row: Row) -> None:
        raise UnrepresentableError("is of a kind that the model does not have")

    def _bus(self, table: str, index: str, row: Row) -> None:
        self._bus_kv[index] = row["vn_kv"]
        self._add("buses", table, index, row, **elements.bus_fields(row, self._places.get(index, {})))

    def _source(self, table: str, index: str, row: Row) -> None:
        fields = {"bus": row["bus"], "name": elements.name_of(row)}
        fields |= elements.source_fields(row) | short_circuit.source_strength(row)
        if first := self._sources.get(row["bus"]):
            self._sources[row["bus"]] = (*first[:2], elements.joined_sources(first[2], fields))
            self._noted["part of the source that is first at their bus"].append(f"{table} {index}")
        else:
            self._sources[row["bus"]] = (table, index, fields)
        if elements.is_limit(row, "min_q_mvar") or elements.is_limit(row, "max_q_mvar"):
            self._noted["a source's limits of reactive power are not kept to"].append(f"{table} {index}")

    def _branch(self, collection: str, table: str, index: str, row: Row, fields: Fields) -> None:
        self._branch_ends[id_of(table, index)] = (fields["from_bus"], fields["to_bus"])
        self._add(collection, table, index, row, **fields, protection=self._protection_of(table, index, fields))

    def _protection_of(self, table: str, index: str, branch: Fields) -> Fields | None:
        """The device on a branch's switches. Of several, the model holds the first, or on a line the most sensitive."""
        placed = self._devices_on.get((table, index.partition(" ")[0]), [])
        placed = [each for each in placed if each[0] in (branch["from_bus"], branch["to_bus"])]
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
                place = _SWITCHED.get(str(row.get("et")), ""), index_text(row.get("element"))
                found[place].append((index_text(row.get("bus")), self._devices[index]))
        return found

    def _line(self, table: str, index: str, row: Row) -> None:
        fields, is_on = elements.line_fields(row, self._frequency_hz), bool(row.get("in_service", 1))
        fields["in_service"] = is_on or not self._has_switches
        if self._options.consider_line_temperature:
            fields["r_ohm"] *= elements.heating_factor(row, "alpha" in self._tables.columns(table))
        elif row.get("temperature_degree_celsius", 20) != 20:
            note = "taken at 20 degrees, as in pandapower until set_user_pf_options sets consider_line_temperature"
            self._noted[note].append(f"{table} {index}")
        for end in (each for each in ("from_bus", "to_bus") if row[each] in self._dead_buses):
            other_kv = self._kv(row["to_bus" if end == "from_bus" else "from_bus"])
            fields[end] = self._add_inner_bus(table, index, "end", other_kv)
        self._branch("lines", table, index, row, fields | short_circuit.line_zero_sequence(row, self._frequency_hz))
        self._note_loading_limit(table, index, row)
        if not self._has_switches:
            self._add("switches", table, index, row, branch=index, state="open" if not is_on else "closed")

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
        row = self._with_characteristic("trafo", row)
        fields = self._transformer_fields(table, index, row)
        self._add_control(
            table, index, fields["tap"], lambda: self._controllers.regulator_fields(index, row, fields, self._bus_kv)
        )
        self._branch("transformers", table, index, row, fields | short_circuit.transformer_in_faults(row, fields))
        self._note_loading_limit(table, index, row)

    def _transformer_fields(self, table: str, index: str, row: Row) -> Fields:
        has_changer_types = "tap_changer_type" in self._tables.columns(table)
        fields, notes = transformers.transformer_fields(row, self._options, has_changer_types)
        for note in notes:
            self._noted[note].append(f"{table} {index}")
        return fields | {"in_service": bool(row.get("in_service", True))}

    def _three_windings(self, table: str, index: str, row: Row) -> None:
        def no_control() -> Fields:
            raise UnrepresentableError("moves a three-winding transformer")

        star = self._add_inner_bus(table, index, "star", self._kv(row["hv_bus"]))
        legs, notes = transformers.star_legs(self._with_characteristic("trafo", row), star, self._options)
        for note in notes:
            self._noted[note].append(f"{table} {index}")
        for side, leg in ((side, leg) for side, leg in legs.items() if row[f"{side}_bus"] not in self._dead_buses):
            fields: Fields = self._transformer_fields(table, index, leg) | {"zero_sequence_known": False}
            if fields["tap"]:
                self._add_control(table, index, fields["tap"], no_control)
            self._branch("transformers", table, f"{index} {side}", row, fields)
        if self._options.trafo3w_losses == "star":
            iron_kw, open_kva = row.get("pfe_kw", 0), 10 * row.get("i0_percent", 0) * row["sn_hv_mva"]
            scale = (self._kv(row["hv_bus"]) / row["vn_hv_kv"]) ** 2
            q_kvar = math.sqrt(max(open_kva**2 - iron_kw**2, 0))
            self._add("shunts", table, index, row, bus=star, p_kw=scale * iron_kw, q_kvar=scale * q_kvar)
        self._note_loading_limit(table, index, row)

    def _impedance(self, table: str, index: str, row: Row) -> None:
        from_kv, to_kv = self._kv(row["from_bus"]), self._kv(row["to_bus"])
        fields = elements.impedance_fields(row, to_kv) | {"zero_sequence_known": False}
        self._branch("lines" if math.isclose(from_kv, to_kv) else "transformers", table, index, row, fields)

    @functools.cached_property
    def _switch_counts(self) -> Counter[tuple[str, str]]:
        return Counter((str(row.get("et")), str(row.get("element"))) for _, row in self._tables.rows("switch"))

    def _switch(self, table: str, index: str, row: Row) -> None:
        kind, bus, other = row["et"], row["bus"], row["element"]
        # A disconnector cannot break load, and a transformer's switching is the substation's business.
        is_locked = row.get("type") == "DS" or kind in ("t", "t3")
        fields = {"state": "closed" if row["closed"] else "open", "locked": is_locked}
        fields["rating_a"] = 1000 * row["in_ka"] if row.get("in_ka") else None
        if kind == "b" and other not in self._dead_buses:
            link = {"from_bus": bus, "to_bus": other, "protection": self._devices.get(index)}
            if row.get("z_ohm"):
                impedance = elements.switch_impedance(row, self._options.switch_rx_ratio)
                self._add("lines", table, index, row, id=f"switch {index}", **link, **impedance)
            place = {"branch": f"switch {index}"} if row.get("z_ohm") else link
        elif branch := self._switched_branch(kind, other, bus):
            end = "from" if bus == self._branch_ends[branch][0] else "to"
            if self._options.neglect_open_switch_branches and self._switch_counts[kind, other] == 1:
                end = "both"
            elif self._options.neglect_open_switch_branches and not row["closed"]:
                self._noted["still charged from the other end, where there is a second switch"].append(
                    f"switch {index}"
                )
            place = {"branch": branch, "end": end}
        else:
            self._noted["at an element that is left out or missing, and left out"].append(f"switch {index}")
            return
        self._add("switches", table, index, row, **place, **fields)
        self._noted["locked, as disconnectors or at a transformer"] += [f"switch {index}"] * is_locked

    def _switched_branch(self, kind: str, element: str, bus: str) -> str | None:
        whole = id_of(_SWITCHED.get(kind, "none"), element)
        parts = [
            each for each in (whole, *(f"{whole} {side}" for side in transformers.SIDES)) if each in self._branch_ends
        ]
        branch = next((each for each in parts if bus in self._branch_ends[each]), None)
        if parts and branch is None:
            raise UnrepresentableError(f"is at bus {bus}, which is no end of {whole}")
        return branch

    def _load(self, table: str, index: str, row: Row) -> None:
        self._add("loads", table, index, row, bus=row["bus"], **elements.load_fields(row, self._options))

    def _motor(self, table: str, index: str, row: Row) -> None:
        self._load(table, index, elements.motor_as_load(row))
        self._noted["taken as loads, which feed no fault"] += [f"{table} {index}"] * ("lrc_pu" in row)

    def _asymmetric(self, table: str, index: str, row: Row) -> None:
        (self._load if table == "asymmetric_load" else self._generator)(table, index, elements.summed_over_phases(row))
        self._noted["summed over their phases, as in runpp"].append(f"{table} {index}")

    def _ward(self, table: str, index: str, row: Row) -> None:
        for collection, part in (("loads", "s"), ("shunts", "z")):
            power = {"p_kw": 1000 * row[f"p{part}_mw"], "q_kvar": 1000 * row[f"q{part}_mvar"]}
            self._add(collection, table, index, row, bus=row["bus"], **power)
        if table == "xward":
            inner = self._add_inner_bus(table, index, "inner", self._kv(row["bus"]))
            link = {"from_bus": row["bus"], "to_bus": inner, "r_ohm": row["r_ohm"], "x_ohm": row["x_ohm"]}
            self._add("lines", table, index, row, **link)
            self._add("generators", table, index, row, bus=inner, p_kw=0.0, v_pu=row["vm_pu"], locked=True)

    def _dc_line(self, table: str, index: str, row: Row) -> None:
        for end, fields in elements.converter_fields(row).items():
            limits = elements.reactive_limits(row, f"{{}}_q_{end}_mvar") if self._options.enforce_q_lims else {}
            self._add("generators", table, f"{index} {end}", row, **fields, **limits, locked=True)
        self._noted["taken as a generator at each end, so their own loss is not counted"].append(f"{table} {index}")

    def _shunt(self, table: str, index: str, row: Row) -> None:
        collection, fields = elements.shunt_fields(self._with_characteristic("shunt", row), self._kv(row["bus"]))
        bank = fields if collection == "capacitors" else None
        self._add_control(table, index, bank, lambda: self._controllers.bank_control_fields(index, self._bus_kv))
        self._add(collection, table, index, row, bus=row["bus"], **fields)

    def _generator(self, table: str, index: str, row: Row) -> None:
        if row.get("slack"):
            self._source(table, index, row)
        else:
            fields = elements.generator_fields(table, row, self._options)
            fields |= short_circuit.generator_in_faults(table, row, self._kv(row["bus"]))
            self._add("generators", table, index, row, bus=row["bus"], **fields)
            if table == "gen" and fields.keys() & {"q_min_kvar", "q_max_kvar"}:
                self._noted["kept within reactive limits, as with enforce_q_lims"].append(f"gen {index}")
