"""Internal. MATPOWER case files, format version 2."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adapters.formats.draft import Draft, LoadedNetwork, Origin
from adapters.formats.matlab import Workspace, run_script
from adapters.formats.text import read_text, too_large, unreadable
from adapters.formats.units import tidy
from algorithms.model import ErrorCode, Problem, TiepointError
from algorithms.model.errors import MOST_PROBLEMS, name_some

_COLUMNS = {
    "bus": [
        "BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE", "VMAX", "VMIN",
        "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN",
    ],
    "branch": [
        "F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT", "BR_STATUS",
        "ANGMIN", "ANGMAX", "PF", "QF", "PT", "QT", "MU_SF", "MU_ST", "MU_ANGMIN", "MU_ANGMAX",
    ],
    "gen": ["GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"],
}  # fmt: skip
_LEAST_COLUMNS = {"bus": 13, "branch": 11, "gen": 10}
_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_FIELD_NAMES = {
    "id": "BUS_I", "kv": "BASE_KV", "v_min_pu": "VMIN", "v_max_pu": "VMAX", "from_bus": "F_BUS", "to_bus": "T_BUS",
    "r_ohm": "BR_R", "x_ohm": "BR_X", "b_us": "BR_B", "rating_a": "RATE_A", "rating_kva": "RATE_A", "from_kv": "TAP",
    "bus": "GEN_BUS", "v_pu": "VG",
}  # fmt: skip
_PER_PHASE_COMMENT = re.compile(
    r"^[^%\n]*+%.*?((single|per)[- ]phase\s+[kM](W|VA)|[kM](W|VAr?)\s+per[- ]phase)", re.IGNORECASE | re.MULTILINE
)
_MOST_BYTES, _MOST_ROWS = 12 * 2**20, 50_000
_NAMES = {"bus": "bus_name", "branch": "branch_name", "gen": "gen_name"}

Row = dict[str, float]


def _index_functions() -> dict[str, dict[str, int]]:
    def numbered(names: list[str], matrix: str) -> dict[str, int]:
        return {name: _COLUMNS[matrix].index(name) + 1 for name in names}

    branch = _COLUMNS["branch"]
    return {
        "idx_bus": {"PQ": 1, "PV": _PV, "REF": _REFERENCE, "NONE": _ISOLATED} | numbered(_COLUMNS["bus"], "bus"),
        # idx_brch returns the angle limits after the result columns that follow them.
        "idx_brch": numbered([*branch[:11], *branch[13:19], *branch[11:13], *branch[19:]], "branch"),
        "idx_gen": numbered(_COLUMNS["gen"], "gen"),
    }


def read_matpower(path: Path, name: str) -> LoadedNetwork:
    draft = Draft(str(path), name)
    text = read_text(path, draft.warnings, most_bytes=_MOST_BYTES)
    case = _Case(path, run_script(text, str(path), _index_functions()), draft)
    case.settle_phase_basis(text)
    try:
        case.add_buses()
        case.add_generators()
        case.add_branches()
    except ArithmeticError:
        raise unreadable(path, "has a base voltage or a base power too large or too small to work with") from None
    case.note_the_rest()
    return draft.finish()


class _Case:
    def __init__(self, path: Path, workspace: Workspace, draft: Draft) -> None:
        self._path, self._workspace, self._draft = path, workspace, draft
        prefix = f"{workspace.result}."
        self._fields = {
            name.removeprefix(prefix): value for name, value in workspace.variables.items() if name.startswith(prefix)
        }
        for name, least in {"baseMVA": 1, **_LEAST_COLUMNS}.items():
            matrix = self._fields.get(name)
            if not isinstance(matrix, np.ndarray) or matrix.shape[1] < least or not matrix.size:
                raise unreadable(
                    path, f"is not a MATPOWER case of version 2: it needs {prefix}{name} with {least} or more columns"
                )
            if len(matrix) > _MOST_ROWS:
                raise too_large(path, f"{prefix}{name} has over {_MOST_ROWS:,} rows")
        self._base_mva = float(self._fields["baseMVA"][0, 0])
        if not 0 < self._base_mva < math.inf:
            raise unreadable(path, f"baseMVA should be above 0, got {self._base_mva:g}")
        self._kw_per_unit, self._kv_per_unit = 1000.0, 1.0
        self._buses: dict[str, Row] = {}

    def _rows(self, matrix: str, element: str) -> Iterator[tuple[Origin, Row]]:
        lines = self._workspace.row_lines.get(f"{self._workspace.result}.{matrix}", [])
        for index, values in enumerate(self._fields[matrix][:, : _LEAST_COLUMNS[matrix]].tolist()):
            row = dict(zip(_COLUMNS[matrix][: _LEAST_COLUMNS[matrix]], values, strict=False))
            origin = Origin(str(self._path), lines[index] if index < len(lines) else None, element, _FIELD_NAMES)
            row_id = _bus_id(row["BUS_I"]) if matrix == "bus" else str(index + 1)
            self._draft.problems += [
                Problem("is not a number", origin.file, origin.row, element, id=row_id, field=name)
                for name, value in row.items()
                if math.isnan(value)
            ]
            if len(self._draft.problems) >= MOST_PROBLEMS:
                raise TiepointError(ErrorCode.INVALID_NETWORK, self._draft.problems)
            yield origin, row

    def _name(self, matrix: str, index: int) -> str | None:
        return self._fields[_NAMES[matrix]][index] if self._has_names(matrix) else None

    def _has_names(self, matrix: str) -> bool:
        names = self._fields.get(_NAMES[matrix])
        return isinstance(names, list) and len(names) == len(self._fields[matrix])

    def _warn(self, message: str) -> None:
        self._draft.warnings.append(f"{self._path}: {message}")

    def settle_phase_basis(self, text: str) -> None:
        """The format has no mark for a case stated per phase. Take two signs of it, and refuse to go by one."""
        lines = text.split("\n")
        first_row = self._workspace.row_lines.get(f"{self._workspace.result}.bus", [1])[0]
        to_neutral = re.search(r"/\s*sqrt\(\s*3\s*\)", lines[first_row - 1].split("%")[0]) is not None
        per_phase = _PER_PHASE_COMMENT.search(text) is not None
        if to_neutral and per_phase:
            self._kw_per_unit, self._kv_per_unit = 3000.0, math.sqrt(3)
            self._warn(
                "states power per phase and voltage to neutral; converted to three-phase totals and line to line"
            )
        elif to_neutral or per_phase:
            sign = "its base voltage is divided by sqrt(3)" if to_neutral else "a comment gives its power per phase"
            raise unreadable(
                self._path, f"{sign}, so its units are unclear; state three-phase power and line-to-line kV"
            )

    def add_buses(self) -> None:
        no_base, no_band = [], []
        for index, (origin, bus) in enumerate(self._rows("bus", "bus")):
            bus_id, name = _bus_id(bus["BUS_I"]), self._name("bus", index)
            if bus["BASE_KV"] == 0:
                no_base.append(bus_id)
            bus["BASE_KV"] = round(bus["BASE_KV"] * self._kv_per_unit, 9) or 1.0
            self._buses[bus_id] = bus
            # Equal limits pin a reference bus for MATPOWER's OPF. As a band to operate in, they could never be kept.
            band = {} if bus["VMIN"] == bus["VMAX"] else {"v_min_pu": bus["VMIN"], "v_max_pu": min(bus["VMAX"], 2.0)}
            if not band and bus["BUS_TYPE"] != _REFERENCE:
                no_band.append(bus_id)
            self._draft.add("buses", origin, id=bus_id, name=name, kv=bus["BASE_KV"], **band)
            self._draft.add(
                "loads", origin, id=bus_id, name=name, bus=bus_id, p_kw=self._kw(bus["PD"]), q_kvar=self._kw(bus["QD"])
            )
            if bus["GS"] or bus["BS"]:
                self._draft.add(
                    "shunts", origin, id=bus_id, bus=bus_id, p_kw=self._kw(bus["GS"]), q_kvar=-self._kw(bus["BS"])
                )
        if no_base:
            self._warn(
                f"buses {name_some(no_base)} have no baseKV; 1 kV is assumed, which affects only amperes and ohms"
            )
        if no_band:
            self._warn(f"buses {name_some(no_band)} have Vmin equal to Vmax; the default limits are used instead")

    def add_generators(self) -> None:
        fed, stopped, merged, count = set[str](), list[str](), list[str](), Counter[str]()
        for index, (origin, unit) in enumerate(self._rows("gen", "generator")):
            bus_id = _bus_id(unit["GEN_BUS"])
            bus_type = self._buses.get(bus_id, {}).get("BUS_TYPE")
            count[bus_id] += 1
            unit_id = f"G{bus_id}" + (f"_{count[bus_id]}" if count[bus_id] > 1 else "")
            if unit["GEN_STATUS"] <= 0:
                stopped.append(unit_id)
            elif bus_type == _REFERENCE and bus_id in fed:
                merged.append(unit_id)
            elif bus_type == _REFERENCE:
                fed.add(bus_id)
                self._draft.add(
                    "sources",
                    origin,
                    id=bus_id,
                    name=self._name("gen", index),
                    bus=bus_id,
                    v_pu=unit["VG"],
                    angle_deg=self._buses[bus_id]["VA"],
                    **self._cost(index, unit_id),
                )
            else:
                limits = {"p_min_kw": "PMIN", "p_max_kw": "PMAX", "q_min_kvar": "QMIN", "q_max_kvar": "QMAX"}
                self._draft.add(
                    "generators",
                    origin,
                    id=unit_id,
                    name=self._name("gen", index),
                    bus=bus_id,
                    p_kw=self._kw(unit["PG"]),
                    q_kvar=self._kw(unit["QG"]),
                    v_pu=unit["VG"] if bus_type == _PV else None,
                    **{name: self._kw(unit[column]) for name, column in limits.items() if math.isfinite(unit[column])},
                    **self._cost(index, unit_id),
                )
        if stopped:
            self._warn(f"generators {name_some(stopped)} are out of service and left out")
        if merged:
            self._warn(f"generators {name_some(merged)} share a reference bus and are part of its source")

    def _cost(self, index: int, unit_id: str) -> dict[str, float]:
        costs = self._fields.get("gencost")
        if not isinstance(costs, np.ndarray) or index >= len(costs) or costs.shape[1] < 5:
            return {}
        model, _, _, terms, *coefficients = costs[index].tolist()
        if model != 2 or terms not in (1, 2, 3):
            self._warn(f"the cost of generator {unit_id} is not a quadratic and is left out")
            return {}
        square, linear, constant = ([0.0] * 3 + coefficients[: int(terms)])[-3:]
        return {"cost_a": square / self._kw_per_unit**2, "cost_b": linear / self._kw_per_unit, "cost_c": constant}

    def add_branches(self) -> None:
        for number, (origin, branch) in enumerate(self._rows("branch", "branch"), start=1):
            from_id, to_id = _bus_id(branch["F_BUS"]), _bus_id(branch["T_BUS"])
            start, end = (self._buses.get(bus_id, {"BASE_KV": 1.0, "BUS_TYPE": 1}) for bus_id in (from_id, to_id))
            base_ohm = end["BASE_KV"] ** 2 * 1000 / self._kw(self._base_mva)
            rating_kva = self._kw(branch["RATE_A"]) if 0 != branch["RATE_A"] < math.inf else None
            connected = _ISOLATED not in (start["BUS_TYPE"], end["BUS_TYPE"])
            switch = {"id": str(number), "name": self._name("branch", number - 1), "branch": str(number)}
            common = {
                "name": switch["name"],
                "id": str(number), "from_bus": from_id, "to_bus": to_id, "r_ohm": tidy(branch["BR_R"] * base_ohm),
                "x_ohm": tidy(branch["BR_X"] * base_ohm), "b_us": tidy(branch["BR_B"] / base_ohm * 1e6),
            }  # fmt: skip
            if branch["TAP"] or branch["SHIFT"] or start["BASE_KV"] != end["BASE_KV"]:
                self._draft.add(
                    "transformers",
                    origin,
                    **common,
                    from_kv=tidy(start["BASE_KV"] * (branch["TAP"] or 1)),
                    shift_deg=branch["SHIFT"],
                    rating_kva=rating_kva,
                    in_service=connected,
                )
                if branch["BR_STATUS"] <= 0:
                    self._draft.add("switches", origin, **switch, state="open", locked=True)
            else:
                rating_a = rating_kva and tidy(rating_kva / (math.sqrt(3) * end["BASE_KV"]))
                self._draft.add("lines", origin, **common, rating_a=rating_a, in_service=connected)
                state = "closed" if branch["BR_STATUS"] > 0 else "open"
                self._draft.add("switches", origin, **switch, state=state)

    def note_the_rest(self) -> None:
        used = ("version", "baseMVA", "gencost", *_COLUMNS, *(_NAMES[each] for each in _NAMES if self._has_names(each)))
        if rest := [name for name in self._fields if name not in used]:
            self._warn(f"fields {name_some(rest)} are not used")
        if 13 < self._fields["branch"].shape[1] < 17:
            self._warn("branch columns after the thirteenth are not part of the format and are not used")

    def _kw(self, value: float) -> float:
        return tidy(value * self._kw_per_unit)


def _bus_id(number: float) -> str:
    return f"{number:.15g}"
