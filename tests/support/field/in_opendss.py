"""The field as OpenDSS has it: the original script, with its controls on."""

import itertools
import math
import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from opendssdirect import DSSException, dss

from tests.support.field.rule import Limits, State
from tests.support.field.wiring import Link, Wiring

_SQRT3 = math.sqrt(3)
_DEFAULT_RATINGS_A = (400, 600)
_TOO_MANY_CONTROL_ITERATIONS = 485
_HOLDS_VOLTAGE = 3
_DEAD_PU = 0.1
_DISTRIBUTION_KV = 40


def _text_of(script):
    """With all that it redirects to, and no comments. Only the text tells a stated value from OpenDSS's default."""

    def included(match):
        file = script.parent / match[1].strip("\"'").replace("\\", "/")
        return _text_of(next(each for each in file.parent.iterdir() if each.name.lower() == file.name.lower()))

    text = re.sub(r"(?ms)^\s*/\*.*?\*/|(!|//)[^\n]*", "", script.read_text("latin-1"))
    return re.sub(r"""(?im)^[ \t]*(?:redirect|compile)\s+("[^"]+"|\S+)""", included, text).lower()


def _stating_a_rating(text):
    definitions = re.findall(
        r'(?m)^[ \t]*(?:new|edit)\s+(?:object=)?"?([^\s",]+)(.*(?:\s*\n[ \t]*(?:~|more).*)*)', text
    )
    return {name for name, fields in definitions if "normamps" in fields}


def _last_value(text, option):
    values = re.findall(rf"\b{option}\s*=\s*([\d.]+)", text)
    return float(values[-1]) if values else None


class OpenDssField:
    """Devices go by their lower-case `class.name`. `load_share` scales the script's own load."""

    def __init__(self, script, load_share=1.0):
        self.engine = dss.NewContext()
        for allow in ("AllowChangeDir", "AllowEditor", "AllowForms"):
            getattr(self.engine.Basic, allow)(False)
        self._run(f'redirect "{script}"', "set maxiterations=500 maxcontroliter=200")
        text = _text_of(Path(script))
        self._stated_ratings = _stating_a_rating(text)
        self._stated_band_pu = [_last_value(text, option) for option in ("normvminpu", "normvmaxpu")]
        self._solve()
        # At its default gain, the iteration of a generator that holds its voltage can swing for ever.
        self._run(*(f"edit {name} pvfactor=0.03" for name in list(self._enabled("generator"))))
        self._run("set tolerance=1e-8", f"set loadmult={self.engine.Solution.LoadMult() * load_share}")
        self._read_links()
        self._read_voltage_levels()
        self._read_devices()
        self._manual, self._idle = set(), set()

    def _run(self, *commands):
        for command in commands:
            self.engine.Text.Command(command)

    def _each(self, kind):
        """Makes each element of a class active in turn."""
        self.engine.Circuit.SetActiveClass(kind)
        for name in self.engine.ActiveClass.AllNames() if self.engine.ActiveClass.Count() else ():
            self.engine.Circuit.SetActiveElement(f"{kind}.{name}")
            yield f"{kind}.{name}"

    def _enabled(self, *kinds):
        return (name for kind in kinds for name in self._each(kind) if self.engine.CktElement.Enabled())

    def _text(self, name, field):
        self._run(f"? {name}.{field}")
        return self.engine.Text.Result().lower()

    def _terminals(self):
        """Of the active element: each terminal's bus, and its conductors' nodes, with None for ground."""
        element = self.engine.CktElement
        order, count = element.NodeOrder(), element.NumConductors()
        buses = [each.partition(".")[0].lower() for each in element.BusNames()]
        return [
            (self._buses[bus], [self._nodes.get(f"{bus}.{node}") for node in order[at * count :][:count]])
            for at, bus in enumerate(buses)
        ]

    def _read_links(self):
        engine, element = self.engine, self.engine.CktElement
        switches = {name for name in self._each("line") if engine.Properties.Value("switch").lower() in ("yes", "true")}
        for name in switches:  # Opened instead, so that the list of nodes never changes.
            engine.Circuit.SetActiveElement(name)
            if not element.Enabled():
                self._run(f"enable {name}", f"open {name} 1", f"open {name} 2")
        self._solve()
        self._buses = {name: number for number, name in enumerate(engine.Circuit.AllBusNames())}
        self._nodes = {name: number for number, name in enumerate(engine.Circuit.AllNodeNames())}
        links, self.open_links, self._rated, self._grounded_buses = [], set(), set(), set()
        for name in self._enabled("line", "reactor", "capacitor", "transformer"):
            terminals, is_transformer = self._terminals(), name.startswith("transformer.")
            buses = tuple(bus for bus, _ in terminals)
            if len(set(buses)) == 1:
                continue
            if any(element.IsOpen(terminal + 1, 0) for terminal in range(len(buses))):
                self.open_links.add(name)
            if is_transformer or self._has_rating(name):
                self._rated.add(name)
            pairs = self._cores(name, terminals) if is_transformer else zip(*(n for _, n in terminals), strict=True)
            conductors = tuple(dict.fromkeys(pair for pair in pairs if None not in pair))
            links.append(Link(name, buses, conductors, name in switches, is_transformer))
        sources = [self._terminals()[0][0] for _ in self._enabled("vsource")]
        self.wiring = Wiring([self._buses[node.rpartition(".")[0]] for node in self._nodes], links, sources)

    def _has_rating(self, name):
        """OpenDSS's default of 400 A counts only where the element or its line code states it."""
        engine = self.engine
        is_line = name.startswith("line.")
        if is_line and (engine.CktElement.NormalAmps(), engine.CktElement.EmergAmps()) != _DEFAULT_RATINGS_A:
            return True
        if is_line and (code := engine.Properties.Value("linecode")):
            return f"linecode.{code.lower()}" in self._stated_ratings or name in self._stated_ratings
        return name in self._stated_ratings

    def _cores(self, name, terminals):
        """The nodes that a transformer joins, phase to phase."""
        unit, phases, ends = self.engine.Transformers, self.engine.CktElement.NumPhases(), []
        unit.Name(name.partition(".")[2])
        for winding, (bus, nodes) in enumerate(terminals, start=1):
            unit.Wdg(winding)
            if None in nodes if phases == 1 else not unit.IsDelta():
                self._grounded_buses.add(bus)
            ends.append([node for node in (nodes if phases == 1 else nodes[:phases]) if node is not None])
        pairs = [pair for end in ends[1:] for pair in zip(itertools.cycle(ends[0]), end)]
        # A floating star point has no other way to the source.
        stars = [(nodes[0], nodes[-1]) for _, nodes in terminals if phases > 1]
        return pairs + stars

    def _read_voltage_levels(self):
        """Buses joined by lines share the base that most have, since OpenDSS gives a dead bus any."""
        zone, votes = self.wiring.groups(lambda link: not link.is_transformer), defaultdict(Counter)
        for number in self._buses.values():
            self.engine.Circuit.SetActiveBusi(number)
            if base_kv := self.engine.Bus.kVBase():
                votes[zone[number]][round(base_kv * _SQRT3, 9)] += 1
        assert votes, "the script sets no voltage bases"
        self._bus_kv = np.array([max(votes[each], key=votes[each].get, default=np.nan) for each in zone])
        is_grounded = np.isin(zone, zone[[*self._grounded_buses, *self.wiring.source_buses]])
        self._voltmeters = {}  # The two nodes, of which -1 is ground, and the base in volts.
        for bus, number in self._buses.items():
            phases = [f"{bus}.{phase}" for phase in "123" if f"{bus}.{phase}" in self._nodes]
            base_v = 1000 * self._bus_kv[number]
            if is_grounded[number]:
                self._voltmeters |= {node: (self._nodes[node], -1, base_v / _SQRT3) for node in phases}
            else:
                for one, other in itertools.combinations(phases, 2):
                    self._voltmeters[one + other[-2:]] = (self._nodes[one], self._nodes[other], base_v)
        first, second, self._base_v = np.array(list(self._voltmeters.values())).T
        self._across = first.astype(int), second.astype(int)

    def _read_devices(self):
        engine = self.engine
        self._loads, load_nodes = {}, []
        for name in self._enabled("load"):
            load_nodes += [(len(self._loads), node) for node in self._terminals()[0][1] if node is not None]
            is_scaled = engine.Properties.Value("status").lower() == "variable"
            self._loads[name] = float(engine.Properties.Value("kw")) * (engine.Solution.LoadMult() if is_scaled else 1)
        self._load_nodes = np.array(load_nodes).T
        self._controls = defaultdict(list)
        for control, kind in (("regcontrol", "transformer"), ("capcontrol", "capacitor")):
            for name in list(self._enabled(control)):
                self._controls[f"{kind}.{self._text(name, kind).removeprefix(kind + '.')}"].append(name)
        self._locked = {
            "line." + self._text(name, "switchedobj").removeprefix("line.")
            for name in list(self._enabled("swtcontrol"))
            if self._text(name, "lock") in ("yes", "true")
        }
        self._node_of = {
            name: next(node for node in self._terminals()[0][1] if node is not None)
            for name in self._enabled("capacitor", "generator", "pvsystem", "transformer")
        }
        self._regulated_winding = {
            device: int(self._text(controls[0], "tapwinding"))
            for device, controls in self._controls.items()
            if device.startswith("transformer.")
        }
        self._banks = {name: self._bank_states(name) for name in self._node_of if name.startswith("capacitor.")}
        branches = [name.lower() for name in engine.PDElements.AllNames()]
        self._rated_at = [number for number, name in enumerate(branches) if name in self._rated]
        self._branches = [branches[number] for number in self._rated_at]

    def _bank_states(self, name):
        """The steps that each position has on. Unequal steps count as one: those now on, or else all."""
        self.engine.Capacitors.Name(name.partition(".")[2])
        states = list(self.engine.Capacitors.States())
        if len(set(self._text(name, "kvar").strip("[]").replace(",", " ").split())) > 1:
            return [[0] * len(states), states if any(states) else [1] * len(states)]
        return [[1] * on + [0] * (len(states) - on) for on in range(len(states) + 1)]

    def limits(self, controls, v_min_pu=None, v_max_pu=None):
        devices = {
            "capacitors": self._banks,
            "taps": self._regulated_winding,
            "generators": [
                name
                for name in self._node_of
                if name.startswith("pvsystem.") or (name.startswith("generator.") and float(self._text(name, "kw")) > 0)
            ],
        }
        movable = [self.wiring.bus_of_node[self._node_of[name]] for kind in controls for name in devices.get(kind, ())]
        if "taps" in controls:
            movable += [bus for name in self._regulated_winding for bus in self.wiring.link(name).buses]
        if "switches" in controls:
            movable += [link.buses[0] for link in self.wiring.links if link.is_switch and link.name not in self._locked]
        is_service = self.wiring.service_buses(self._bus_kv, movable)
        return Limits(
            nodes=list(self._voltmeters),
            v_min_pu=v_min_pu or self._stated_band_pu[0] or 0.9,
            v_max_pu=v_max_pu or self._stated_band_pu[1] or 1.1,
            is_service_node=is_service[self.wiring.bus_of_node[self._across[0]]],
            branches=self._branches,
            max_loading_pct=100.0,
            is_service_branch=np.array(
                [is_service[list(self.wiring.link(name).buses)].any() for name in self._branches], bool
            ),
            loads=list(self._loads),
            load_kw=np.array(list(self._loads.values())),
        )

    def _solve(self):
        """Whether the controls hunt."""
        try:
            self.engine.Solution.Solve()
        except DSSException as error:
            if error.args[0] != _TOO_MANY_CONTROL_ITERATIONS:
                raise
            self.engine.CtrlQueue.ClearQueue()
            self._run("set controlmode=off", "solve", "set controlmode=static")
            return True
        return False

    def settle(self):
        is_live, loops = self.wiring.supply(self.open_links)
        # OpenDSS would run a dead regulator to its last tap. A real one has no power to move.
        idle = self._manual | {device for device in self._controls if not is_live[self._node_of[device]]}
        for device in idle ^ self._idle:
            self._run(*(f"edit {name} enabled={'no' if device in idle else 'yes'}" for name in self._controls[device]))
        self._idle = idle
        hunts = self._solve()
        volts = np.append(np.array(self.engine.Circuit.AllBusVolts()).view(complex), 0)
        first, second = self._across
        v_pu = abs(volts[first] - volts[second]) / self._base_v
        is_live[first[v_pu < _DEAD_PU]] = False  # A fuse or relay of the script has opened.
        v_pu[~(is_live[first] & np.append(is_live, True)[second])] = np.nan
        load, node = self._load_nodes
        return State(
            loss_kw=self.engine.Circuit.Losses()[0] / 1000,
            v_pu=v_pu,
            loading_pct=np.array(self.engine.PDElements.AllPctNorm())[self._rated_at],
            fed_share=np.bincount(load, is_live[node]) / np.bincount(load),
            is_live=is_live,
            loops=loops,
            is_solved=self.engine.Solution.Converged(),
            hunts=hunts,
            runaways=frozenset(filter(self._has_run_away, self._regulated_winding.keys() - idle)),
        )

    def _has_run_away(self, name):
        """At its last tap, with power entering at the side that it regulates, and no setting for that."""
        unit, element = self._tap_changer(name), self.engine.CktElement
        if min(unit.MaxTap() - unit.Tap(), unit.Tap() - unit.MinTap()) > 1e-6:
            return False
        is_backwards = element.TotalPowers()[2 * self._regulated_winding[name] - 2] > 0.1
        return is_backwards and self._text(self._controls[name][0], "reversible") not in ("yes", "true")

    def _tap_changer(self, name):
        unit = self.engine.Transformers
        unit.Name(name.partition(".")[2])
        unit.Wdg(self._regulated_winding.get(name, 2))
        return unit

    def _find(self, device, among, *kinds):
        names = (device.lower(), *(f"{kind}.{device.lower()}" for kind in kinds))
        if found := next((name for name in names if name in among and name.startswith(kinds)), None):
            return found
        raise LookupError(f"there is no such {' or '.join(kinds)} to move")

    def branch(self, device):
        return self._find(device, {link.name for link in self.wiring.links}, "line", "transformer", "reactor")

    def switch(self, device):
        return self._find(device, {link.name for link in self.wiring.links if link.is_switch}, "line")

    def set_open(self, name, is_open):
        self._run(*(f"{'open' if is_open else 'close'} {name} {terminal}" for terminal in (1, 2)))
        self.open_links = self.open_links | {name} if is_open else self.open_links - {name}

    def do(self, step):
        """Raises `LookupError` for a step that cannot be taken."""
        kind, device = step["kind"], step["device"]
        if kind in ("open", "close"):
            if (name := self.switch(device)) in self._locked:
                raise LookupError("the switch is locked")
            self.set_open(name, kind == "open")
        elif kind in ("tap", "capacitor"):
            name = self._find(device, self._node_of, "transformer" if kind == "tap" else "capacitor")
            self.set_position(name, step["position"])
        elif kind == "control":
            name = self._find(device, self._controls, "transformer", "capacitor")
            self._manual = {"manual": self._manual | {name}, "automatic": self._manual - {name}}[step["mode"]]
        elif kind == "regulator":
            self._set_regulator(self._find(device, self._controls, "transformer"), step["v_pu"])
        elif kind == "generator":
            self._set_generator(self._find(device, self._node_of, "generator", "pvsystem"), step)
        else:
            raise LookupError("there is no such kind of step")

    def positions(self):
        """Of each regulated tap and each bank."""
        found = {}
        for name in self._regulated_winding:
            unit = self._tap_changer(name)
            found[name] = round((unit.Tap() - 1) * unit.NumTaps() / (unit.MaxTap() - unit.MinTap()))
        for name, states in self._banks.items():
            self.engine.Capacitors.Name(name.partition(".")[2])
            steps_on = 0 if self.engine.CktElement.IsOpen(1, 0) else sum(self.engine.Capacitors.States())
            found[name] = min(int(steps_on), len(states) - 1)
        return found

    def set_position(self, name, position):
        if name in self._banks:
            if not 0 <= position < len(self._banks[name]):
                raise LookupError("the bank has no such position")
            # A CapControl tells on from off by the terminal.
            self._run(f"edit {name} states={self._banks[name][position]}".replace(",", ""))
            self._run(f"{'close' if position else 'open'} {name} 1")
            return
        unit = self._tap_changer(name)
        ratio = 1 + position * (unit.MaxTap() - unit.MinTap()) / unit.NumTaps()
        if not unit.MinTap() - 1e-9 <= ratio <= unit.MaxTap() + 1e-9:
            raise LookupError("the tap has no such position")
        unit.Tap(ratio)

    def _set_regulator(self, name, v_pu):
        for control in self._controls[name]:
            winding, pt_ratio = int(self._text(control, "winding")), float(self._text(control, "ptratio"))
            unit = self._tap_changer(name)
            unit.Wdg(winding)
            is_star = self.engine.CktElement.NumPhases() > 1 and not unit.IsDelta()
            self._run(f"edit {control} vreg={v_pu * 1000 * unit.kV() / (_SQRT3 if is_star else 1) / pt_ratio}")

    def _set_generator(self, name, step):
        def number(field):
            return float(self._text(name, field))

        if name.startswith("pvsystem."):
            self._run(f"edit {name} %pmpp={100 * step['p_kw'] / number('pmpp')} kvar={step['q_kvar']}")
            return
        scale = 1 if self._text(name, "status") == "fixed" else self.engine.Solution.GenMult()
        # A new kW or kvar resets the reactive limits, so they are given again.
        kept = f"maxkvar={number('maxkvar')} minkvar={number('minkvar')}"
        if number("model") == _HOLDS_VOLTAGE and "v_pu" in step:
            bus_kv = self._bus_kv[self.wiring.bus_of_node[self._node_of[name]]]
            v_pu = step["v_pu"] * bus_kv / (_SQRT3 if number("phases") == 1 else 1) / number("kv")
            self._run(f"edit {name} kw={step['p_kw'] / scale} vpu={v_pu} {kept}")
        else:
            self._run(f"edit {name} kw={step['p_kw'] / scale} kvar={step['q_kvar'] / scale} {kept}")

    def feeder_heads_kva(self):
        """What enters each feeder's first line at its first terminal."""

        def is_in_substation(link):
            is_line = link.name.startswith("line.") and self._bus_kv[link.buses[0]] < _DISTRIBUTION_KV
            return link.name not in self.open_links and not is_line

        station = self.wiring.groups(is_in_substation)
        inside, heads_kva = np.isin(station, station[self.wiring.source_buses]), {}
        for link in self.wiring.links:
            if link.name not in self.open_links and len(set(inside[list(link.buses)])) == 2:
                self.engine.Circuit.SetActiveElement(link.name)
                heads_kva[link.name] = complex(*self.engine.CktElement.TotalPowers()[:2])
        return heads_kva
