"""Which points of a network are measured, and which switches have an indicator or reclose."""

from dataclasses import dataclass

import numpy as np

_LARGE_GENERATOR_KW = 1000


@dataclass(frozen=True)
class Metering:
    heads: dict
    """By feeder breaker, the points of its meter."""
    points: tuple
    """Every measured point, the heads' included."""
    indicators: frozenset
    reclosers: frozenset
    polls_indicators: bool
    """Whether those that are not set also speak after a trip."""
    summary: str

    def unseen_zones(self, site):
        """The loads of each feeder that have no meter of their own."""
        sections, metered = site.sections, {name for element, name, *_ in self.points if element == "load"}
        is_left, zones = np.array([each.id not in metered for each in site.network.loads]), []
        while is_left.any():
            section = int(sections.of_load[is_left.argmax()])
            feeder = sections.feeders([section], sections.normally_open) or {section}
            zones.append(is_left & np.isin(sections.of_load, list(feeder)))
            is_left = is_left & ~zones[-1]
        return zones


def _some(rng, items, share):
    return [each for each in items if rng.random() < share]


def _flow_points(site, element, name, phases="abc", *, in_amps=False):
    if not in_amps:
        return [(element, name, quantity, None) for quantity in ("p_kw", "q_kvar")]
    return [(element, name, "current_a", phase) for phase in (phases if site.script else [None])]


def voltage_point(site, bus):
    return "bus", bus.id, "voltage_pu", bus.phases[0] if site.script else None


def primary_buses(site):
    """Those that normally have supply."""
    supplied = site.sections.supplied(site.sections.normally_open)
    return [bus for bus in site.network.buses if bus.kv > 1 and site.sections.of_bus[bus.id] in supplied]


def draw_metering(site, rng, *, in_amps=False, load_share=0.0, indicator_share=1.0, voltage_count=2):
    network, sections = site.network, site.sections
    branches, switches = {each.id: each for each in network.branches}, {each.id: each for each in network.switches}
    heads = {}
    for name in sections.breakers:
        branch = branches[switches[name].branch]
        heads[name] = _flow_points(site, "branch", branch.id, branch.phases, in_amps=in_amps)
    points = [point for each in heads.values() for point in each]
    in_station = np.isin(sections.of_load, list(sections.station)) & (site.load_kw != 0)
    if in_station.any():  # No feeder head sees that load.
        points += [
            point for each in network.sources for point in _flow_points(site, "source", each.id, in_amps=in_amps)
        ]
    head_buses = {getattr(branches[switches[name].branch], end) for name in heads for end in ("from_bus", "to_bus")}
    buses = primary_buses(site)
    busbars = [bus for bus in buses if bus.id in head_buses and sections.of_bus[bus.id] in sections.station][:4]
    points += [voltage_point(site, bus) for bus in busbars + rng.sample(buses, voltage_count)]
    loads = _some(rng, [each for each in network.loads if each.p_kw], load_share)[:20]
    points += [point for each in loads for point in _flow_points(site, "load", each.id)]
    large = [unit for unit, kw in zip(network.generators, site.capacity_kw, strict=True) if kw >= _LARGE_GENERATOR_KW]
    points += [("generator", unit.id, "p_kw", None) for unit in large]
    in_station_switches = sections.switches_at(sections.station)
    closed = [name for name in sections.usable if name not in sections.normally_open | in_station_switches]
    reclosers = frozenset(_some(rng, closed, rng.choice((0, 0.05))))
    indicators = frozenset({*sections.breakers, *reclosers, *_some(rng, sections.usable, indicator_share)})
    polls = rng.random() < 0.5
    summary = (
        f"heads in {'amps' if in_amps else 'P and Q'}, {len(busbars) + voltage_count} voltages, {len(loads)} loads, "
        f"{len(indicators)} indicators {'polled after a trip' if polls else 'that speak only when set'}, "
        f"{len(reclosers)} reclosers"
    )
    return Metering(heads, tuple(dict.fromkeys(points)), indicators, reclosers, polls, summary)
