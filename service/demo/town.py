"""Dresses the bundled `demo` network as a utility would model it: with names, protection and an automatic regulator.

The bundled network itself stays bare, because recorded plans and benchmarks rest on it.
"""

from collections import Counter
from typing import Any

from adapters.formats.examples.town import COLUMNS, build_town
from algorithms.model import Network, parse_network

_STREETS = "Quay Dock Mill Forge Market Church Castle Bridge School Park Hill Moor Ridge".split()  # noqa: SIM905
_ROADS = (  # noqa: SIM905
    "Alder Ash Aspen Beech Birch Cedar Cherry Elder Elm Fir Hazel Holly Larch Lime Maple Oak Pine Rowan Willow Yew"
).split()
_REGULATED_BUS = "B228"
_RECLOSER_LINE = "L027"
_BREAKER = {"kind": "breaker", "pickup_a": 600.0, "earth_pickup_a": 80.0, "breaking_ka": 31.5}
_RECLOSER = {"kind": "recloser", "pickup_a": 400.0, "earth_pickup_a": 50.0, "breaking_ka": 25.0}
_ZERO_SEQUENCE_SHARE = 3
_TAP = {
    "step_pct": 0.625,
    "min_position": -16,
    "max_position": 16,
    "automatic": {"v_pu": 1.03, "band_pu": 0.015, "reverse": "neutral"},
}

Fields = dict[str, Any]


def dressed_town() -> Network:
    town = build_town().model_dump(exclude_defaults=True, mode="json")
    _name_elements(town)
    _add_protection(town)
    _add_regulator(town)
    return parse_network(town)


def _name_elements(town: Fields) -> None:
    """Streets run east and roads north. A section and its switch are numbered along theirs, as houses are."""
    corners = {bus["id"]: divmod(index, COLUMNS) for index, bus in enumerate(town["buses"])}
    stations = {source["bus"] for source in town["sources"]}
    names = {bus: f"{_STREETS[row]} St/{_ROADS[column]} Rd" for bus, (row, column) in corners.items()}
    for bus in town["buses"]:
        bus["name"] = f"{bus['id']} busbar" if bus["id"] in stations else names[bus["id"]]
    for collection, form in (("loads", "{}"), ("capacitors", "{} bank"), ("generators", "{} solar")):
        for unit in town[collection]:
            unit["name"] = form.format(
                names[unit["bus"]] if collection == "loads" else names[unit["bus"]].split("/")[1]
            )
    switch_on, feeders = {switch["branch"]: switch for switch in town["switches"]}, Counter[str]()
    for line in town["lines"]:
        (row, column), (other_row, _) = sorted((corners[line["from_bus"]], corners[line["to_bus"]]))
        switch = switch_on.get(line["id"], {})
        if (station := line["from_bus"]) in stations:
            feeders[station] += 1
            line["name"] = f"{station} {feeders[station]}"
            switch["name"] = f"{line['name']} breaker"
        else:
            line["name"] = f"{_STREETS[row]} St {column + 1}" if row == other_row else f"{_ROADS[column]} Rd {row + 1}"
            kind = " tie" if switch.get("state") == "open" else " recloser" * (line["id"] == _RECLOSER_LINE)
            switch["name"] = line["name"] + kind


def _add_protection(town: Fields) -> None:
    stations = {source["bus"] for source in town["sources"]}
    for source in town["sources"]:
        source |= {"min_fault": {"mva": 150.0}, "max_fault": {"mva": 200.0}}
    for farm in town["generators"]:
        farm["max_fault_a"] = 55.0
    for line in town["lines"]:
        line |= {"r0_ohm": _ZERO_SEQUENCE_SHARE * line["r_ohm"], "x0_ohm": _ZERO_SEQUENCE_SHARE * line["x_ohm"]}
        if line["from_bus"] in stations or line["id"] == _RECLOSER_LINE:
            line["protection"] = _BREAKER if line["from_bus"] in stations else _RECLOSER


def _add_regulator(town: Fields) -> None:
    """It stands at the far end of the line that feeds the regulated bus."""
    buses = {bus["id"]: bus for bus in town["buses"]}
    line = next(each for each in town["lines"] if each["to_bus"] == _REGULATED_BUS)
    near, far = buses[line["from_bus"]], buses[_REGULATED_BUS]
    street = far["name"].split("/")[0]
    middle = {axis: (near[axis] + far[axis]) / 2 for axis in "xy"}
    town["buses"].append(far | middle | {"id": "R1-in", "name": f"{street}/regulator"})
    line["to_bus"] = "R1-in"
    ends = {"from_bus": "R1-in", "to_bus": _REGULATED_BUS}
    town["transformers"] = [
        {
            "id": "R1",
            "name": f"{street} regulator",
            **ends,
            "r_ohm": 0.01,
            "x_ohm": 0.05,
            "rating_kva": 7600.0,
            "tap": _TAP,
        }
    ]
