"""Networks to test on."""

import functools
import itertools
import json
import random
from pathlib import Path

import pytest

from adapters.formats import load_network
from algorithms.model import parse_network

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"

WITH_TIES = [
    "gauche15", "baran33", "baran69", "das70", "taiwan84", "zhang118", "mantovani136", "bernal415", "kraftringen533",
    "kraftringen533_export", "reds880", "reds10560",
]  # fmt: skip


@functools.cache
def load(source):
    return load_network(source).network


@functools.cache
def reference():
    return json.loads((SHARED / "networks" / "reference.json").read_text())


def edited(network, **changes):
    """`loads={"7": {"p_kw": 1}}` changes elements by id, and a list adds elements."""
    document = network.model_dump(mode="json")
    for collection, change in changes.items():
        if isinstance(change, list):
            document[collection] += change
        else:
            assert set(change) <= {element["id"] for element in document[collection]}
            document[collection] = [element | change.get(element["id"], {}) for element in document[collection]]
    return parse_network(document)


def with_open(network, open_ids):
    return edited(
        network, switches={each.id: {"state": "open" if each.id in open_ids else "closed"} for each in network.switches}
    )


def both_kinds(test):
    """Runs a test on `baran33`, and again with a lamp on one phase, which makes it an unbalanced network."""
    lamp = [{"id": "lamp", "bus": "2", "p_kw": 5, "phases": "a"}]
    networks = [load("baran33"), edited(load("baran33"), loads=lamp)]
    return pytest.mark.parametrize("network", networks, ids=["balanced", "unbalanced"])(test)


def scaled(network, factor):
    return edited(
        network, loads={each.id: {"p_kw": each.p_kw * factor, "q_kvar": each.q_kvar * factor} for each in network.loads}
    )


def load_readings_of(network, factor=1.0, **fields):
    return [
        {"element": "load", "id": each.id, "quantity": quantity, "value": getattr(each, quantity) * factor, **fields}
        for each in network.loads
        for quantity in ("p_kw", "q_kvar")
    ]


def random_network(seed, *, rich=False, most_buses=12, most_ties=3):
    """Several sources, generation, unswitched and manual branches, ratings. `rich` adds transformers, charging, shunts,
    switches at one end of a line, source impedance and loads that follow their voltage."""
    draw = random.Random(seed)
    count = draw.randint(5, most_buses)
    source_count = draw.choice([1, 1, 2, 3])
    ends = [(draw.randrange(max(0, bus - 4), bus), bus) for bus in range(source_count, count)]
    tree_size = len(ends)
    ends += [
        (draw.randrange(bus), bus) for bus in draw.choices(range(source_count, count), k=draw.randint(1, most_ties))
    ]
    document = {
        name: [] for name in ("sources", "lines", "transformers", "switches", "loads", "generators", "capacitors")
    }
    for index, pair in enumerate(ends):
        start, end = draw.sample(pair, 2)
        branch = {
            "id": f"L{index}",
            "from_bus": str(start),
            "to_bus": str(end),
            "r_ohm": draw.uniform(0.1, 1.5),
            "x_ohm": draw.uniform(0.05, 1.2),
        }
        if rich and draw.random() < 0.25:
            tap = {
                "side": draw.choice(["from", "to"]),
                "step_pct": 1.25,
                "position": draw.randint(-2, 2),
                "min_position": -2,
                "max_position": 2,
            }
            document["transformers"].append(
                branch | {"tap": tap, "g_us": draw.uniform(0, 20), "b_us": -draw.uniform(0, 60), "rating_kva": 4000}
            )
        else:
            rating = {"rating_a": draw.uniform(40, 250)} if draw.random() < 0.3 else {}
            document["lines"].append(branch | rating | {"b_us": draw.uniform(0, 400) if rich else 0})
        if index >= tree_size or draw.random() < 0.8:
            switch = {"id": f"S{index}", "branch": f"L{index}", "kind": draw.choice(["remote", "remote", "manual"])}
            end_choice = {"end": draw.choice(["both", "from", "to"])} if rich else {}
            document["switches"].append(switch | end_choice | {"state": "open" if index >= tree_size else "closed"})
    has_generation = draw.random() < 0.5
    for bus in map(str, range(count)):
        if int(bus) < source_count:
            capacity = {"rating_kva": draw.uniform(1000, 5000)} if draw.random() < 0.3 else {}
            impedance = {"r_ohm": 0.05, "x_ohm": 0.4} if rich and draw.random() < 0.5 else {}
            document["sources"].append({"id": bus, "bus": bus, "v_pu": draw.uniform(0.99, 1.03)} | capacity | impedance)
            continue
        shares = {"current_share": draw.uniform(0, 0.5), "impedance_share": draw.uniform(0, 0.5)} if rich else {}
        document["loads"].append(
            {"id": bus, "bus": bus, "p_kw": draw.uniform(0, 600), "q_kvar": draw.uniform(0, 300)} | shares
        )
        if has_generation and draw.random() < 0.3:
            document["generators"].append(
                {"id": bus, "bus": bus, "p_kw": draw.uniform(0, 1800), "q_kvar": draw.uniform(-200, 200)}
            )
        if rich and draw.random() < 0.2:
            document["capacitors"].append(
                {"id": bus, "bus": bus, "step_kvar": 150, "steps": 3, "position": draw.randint(0, 3)}
            )
    return parse_network({"buses": [{"id": str(bus), "kv": 11} for bus in range(count)], **document})


def tied_copies(network, copies, seed=0):
    """Copies of a network with loads of their own, each tied to the next at ten open points."""
    draw, original = random.Random(seed), network.model_dump(mode="json", exclude_defaults=True)
    document = {name: [] for name in ("buses", "sources", "lines", "switches", "loads")}
    for copy in range(copies):
        for collection, elements in document.items():
            for element in original[collection]:
                renamed = element | {
                    key: f"{copy}.{element[key]}"
                    for key in ("id", "bus", "from_bus", "to_bus", "branch")
                    if key in element
                }
                factor = draw.uniform(0.8, 1.2)
                elements.append(renamed | {key: element[key] * factor for key in ("p_kw", "q_kvar") if key in element})
        for number, line in enumerate(draw.sample(network.lines, 10)):
            name = f"tie {copy}.{number}"
            ends = {
                "from_bus": f"{copy}.{line.to_bus}",
                "to_bus": f"{(copy + 1) % copies}.{draw.choice(network.lines).to_bus}",
            }
            document["lines"].append({"id": name, "r_ohm": line.r_ohm, "x_ohm": line.x_ohm, **ends})
            document["switches"].append({"id": name, "branch": name, "state": "open"})
    return parse_network(document)


def two_feeders(loads_kw, ohms=None, open_at=1, source_b=None, ratings_a=(None, None)):
    """A chain of loads between sources A and B."""
    buses = ["A", *(f"n{index}" for index in range(len(loads_kw))), "B"]
    lines = [
        {"id": str(index), "from_bus": start, "to_bus": end, "r_ohm": ohms[index] if ohms else 1, "x_ohm": 0.5}
        for index, (start, end) in enumerate(itertools.pairwise(buses))
    ]
    lines[0]["rating_a"], lines[-1]["rating_a"] = ratings_a
    return parse_network(
        {
            "buses": [{"id": bus, "kv": 11} for bus in buses],
            "sources": [{"id": "A", "bus": "A"}, {"id": "B", "bus": "B", **(source_b or {})}],
            "lines": lines,
            "switches": [
                {"id": line["id"], "branch": line["id"], "state": "open" if line["id"] == str(open_at) else "closed"}
                for line in lines
            ],
            "loads": [{"id": bus, "bus": bus, "p_kw": p_kw} for bus, p_kw in zip(buses[1:], loads_kw, strict=False)],
        }
    )
