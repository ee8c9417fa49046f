"""Internal. The `demo` network: an invented 11 kV town with three substations, grown from a fixed seed.

Streets form a jittered grid. Each feeder claims streets outward from its substation at a pace of its own, as real
feeders grow over the years, which leaves the open points in poor places. Some unclaimed streets become ties.
"""

import heapq
import math
import random
from typing import Any

from algorithms.model import Network, parse_network

_KV = 11.0
COLUMNS, _ROWS, _BLOCK_M = 20, 13, 420
_SUBSTATIONS = {"North": (9, 10), "West": (3, 3), "East": (16, 4)}
_INDUSTRY_FROM_COLUMN = 15
_SERVED_BEYOND_A_BANK = 20
_SOLAR_FARMS = ((1, 11), (10, 1))
_TRUNK = {"r_ohm_per_km": 0.206, "x_ohm_per_km": 0.11, "rating_a": 400.0}
_LATERAL = {"r_ohm_per_km": 0.443, "x_ohm_per_km": 0.125, "rating_a": 250.0}

Corner = tuple[int, int]


def build_town() -> Network:
    draw = random.Random(11).random  # Only `random()` is promised to give the same sequence in every Python.
    corners = [(column, row) for row in range(_ROWS) for column in range(COLUMNS)]
    names = {corner: f"B{index + 1:03}" for index, corner in enumerate(corners)}
    names |= {corner: name for name, corner in _SUBSTATIONS.items()}
    places = {corner: [round((along + 0.5 * draw()) * _BLOCK_M) for along in corner] for corner in corners}
    parent, feeder = _grow_feeders({(corner, other): 0.3 + draw() for corner in corners for other in _around(corner)})
    served = dict.fromkeys(corners, 1)
    for corner in reversed(parent):
        served[parent[corner]] += served[corner]

    town: dict[str, list[dict[str, Any]]] = {"lines": [], "switches": [], "loads": []}

    def add_street(start: Corner, end: Corner, cable: dict[str, float], **switch: str) -> None:
        line_id, km = f"L{len(town['lines']) + 1:03}", math.dist(places[start], places[end]) / 1000
        impedance = {name: round(cable[f"{name}_per_km"] * km, 4) for name in ("r_ohm", "x_ohm")}
        town["lines"].append(
            {"id": line_id, "from_bus": names[start], "to_bus": names[end], "rating_a": cable["rating_a"], **impedance}
        )
        if switch:
            town["switches"].append({"id": f"S{line_id[1:]}", "branch": line_id, **switch})

    for corner, above in parent.items():
        chance = 0 if above in _SUBSTATIONS.values() else draw()
        switch = {"kind": "remote"} if chance < 0.55 else {"kind": "manual"} if chance < 0.75 else {}
        add_street(above, corner, _TRUNK if served[corner] > 6 else _LATERAL, **switch)
        is_industry = corner[0] >= _INDUSTRY_FROM_COLUMN
        p_kw = round((90 if is_industry else 45) + 110 * draw())
        customers = 3 if is_industry else round(p_kw / 1.6)
        town["loads"].append(
            {
                "id": names[corner],
                "bus": names[corner],
                "p_kw": p_kw,
                "q_kvar": round(0.35 * p_kw),
                "customers": customers,
            }
        )
    for corner in parent:
        for other in _around(corner):
            if other > corner and feeder.get(other, feeder[corner]) != feeder[corner] and draw() < 0.22:
                add_street(corner, other, _TRUNK, state="open")

    buses = [
        {"id": names[corner], "kv": _KV, "x": x, "y": y, "v_min_pu": 0.94, "v_max_pu": 1.06}
        for corner, (x, y) in places.items()
    ]
    sources = [{"id": name, "bus": name, "v_pu": 1.03, "rating_kva": 20_000} for name in _SUBSTATIONS]
    busiest = sorted(parent, key=lambda corner: abs(served[corner] - _SERVED_BEYOND_A_BANK))
    banked = list({feeder[corner]: corner for corner in reversed(busiest)}.values())[-3:]
    town["capacitors"] = [
        {"id": f"C{names[corner][1:]}", "bus": names[corner], "step_kvar": 300, "steps": 3} for corner in banked
    ]
    town["generators"] = [
        {"id": f"PV{names[corner][1:]}", "bus": names[corner], "p_kw": 300, "rating_kva": 900, "renewable": True}
        for corner in _SOLAR_FARMS
    ]
    description = "An invented 11 kV town with three substations. Coordinates are in metres."
    return parse_network({"name": "demo", "description": description, "buses": buses, "sources": sources, **town})


def _around(corner: Corner) -> list[Corner]:
    column, row = corner
    near = ((column + 1, row), (column, row + 1), (column - 1, row), (column, row - 1))
    return [(column, row) for column, row in near if 0 <= column < COLUMNS and 0 <= row < _ROWS]


def _grow_feeders(delay: dict[tuple[Corner, Corner], float]) -> tuple[dict[Corner, Corner], dict[Corner, int]]:
    """Each corner's parent, in the order claimed, and its feeder."""
    heads = [(station, head) for station in _SUBSTATIONS.values() for head in _around(station)]
    frontier = [(0.0, number, head, station) for number, (station, head) in enumerate(heads)]
    parent: dict[Corner, Corner] = {}
    feeder: dict[Corner, int] = {}
    while frontier:
        years, number, corner, above = heapq.heappop(frontier)
        if corner not in parent and corner not in _SUBSTATIONS.values():
            parent[corner], feeder[corner] = above, number
            pace = 0.5 + delay[heads[number]]
            for other in _around(corner):
                heapq.heappush(frontier, (years + pace * delay[corner, other], number, other, corner))
    return parent, feeder
