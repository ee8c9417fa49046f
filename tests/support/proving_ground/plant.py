"""The truth: which switches are open, what the customers draw, where the faults are, and the load flow of that."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Demand:
    load_share: np.ndarray
    """Of each load's size in the model."""
    hidden_solar_kw: np.ndarray
    """Behind each load's meter, and in no model."""
    generation_share: float
    cold_load_factor: float = 1.0

    def evened(self, site, zones):
        """The same totals, shared by size within each zone of loads. No meter could tell the two apart."""
        load_share, hidden_solar_kw = self.load_share.copy(), self.hidden_solar_kw.copy()
        for zone in (each for each in zones if site.load_kw[each].sum() > 0):
            weights = site.load_kw[zone] / site.load_kw[zone].sum()
            load_share[zone], hidden_solar_kw[zone] = weights @ load_share[zone], weights * hidden_solar_kw[zone].sum()
        return replace(self, load_share=load_share, hidden_solar_kw=hidden_solar_kw)


@dataclass(frozen=True)
class Mishap:
    """What happens to the plant without the operator."""

    opens: tuple = ()
    closes: tuple = ()
    faults: tuple = ()
    """The permanent ones."""
    lost_sources: tuple = ()
    works: tuple = ()
    """The branches on which a crew begins to work."""
    is_repair: bool = False
    """Every fault, lost source and work is over."""


class Plant:
    """Generation that loses its supply stays off, and load that gets it back draws its cold load."""

    def __init__(self, site):
        self.site, self.flow = site, site.new_flow()
        self.opened, self.faults, self.lost_sources = site.sections.normally_open, (), ()
        self.works, self.demand, self.state = (), None, None
        self._controls, self._interrupted, self._cold = {}, set(), set()

    def supplied(self):
        return self.site.sections.supplied(self.opened, self.lost_sources)

    def _solve(self):
        site, demand = self.site, self.demand
        is_cold, is_off = (np.isin(site.sections.of_load, list(each)) for each in (self._cold, self._interrupted))
        share = demand.load_share * np.where(is_cold, demand.cold_load_factor, 1)
        is_running = ~np.isin(site.sections.of_generator, list(self._interrupted))
        load_kw = share * site.load_kw - demand.hidden_solar_kw * ~is_off
        generator_kw = demand.generation_share * site.capacity_kw * is_running
        self.state = self.flow.solve(self.opened, self.lost_sources, load_kw, share * site.load_kvar, generator_kw)

    def set_demand(self, demand):
        self.demand = demand
        self._solve()

    def suffer(self, mishap):
        # What an order has cut off has been without supply for the whole of the work.
        before = set(self.site.sections.supplied(self.site.sections.normally_open) if mishap.works else self.supplied())
        self.works += mishap.works
        if mishap.is_repair:
            self.faults = self.lost_sources = self.works = ()
        self.opened = self.opened.union(mishap.opens).difference(mishap.closes)
        self.faults, self.lost_sources = self.faults + mishap.faults, self.lost_sources + mishap.lost_sources
        supplied = set(self.supplied())
        self._interrupted |= before - supplied
        self._cold = (self._cold | before) - supplied  # A reclose is too quick for load to go cold.
        self._solve()

    def do(self, step):
        """Raises `LookupError` for a step that cannot be taken."""
        kind, device = step["kind"], step["device"]
        if kind in ("open", "close"):
            if device not in self.site.sections.usable:
                raise LookupError("there is no such switch, or it is locked")
            self.opened = self.opened | {device} if kind == "open" else self.opened - {device}
        else:
            self.flow.do(step)
        if kind == "regulator":
            self._controls["tap", device, "set_point_pu", None] = step["v_pu"]
        elif kind == "control":
            element = "tap" if ("tap", device) in self.flow.positions() else "capacitor"
            self._controls[element, device, "mode", None] = step["mode"]
        self._solve()

    def statuses(self):
        """By point: every switch's state, every position, and the controls that have been set."""
        found = {
            ("switch", each.id, "state", None): "open" if each.id in self.opened else "closed"
            for each in self.site.network.switches
        }
        return (
            found | {(*device, "position", None): at for device, at in self.flow.positions().items()} | self._controls
        )

    def fed_kw(self, among=True):
        """What the customers that have supply would draw on a normal day."""
        drawn_kw = (self.demand.load_share * self.site.load_kw).clip(min=0)
        return float(drawn_kw @ ((self.state.fed_share == 1) & among))
