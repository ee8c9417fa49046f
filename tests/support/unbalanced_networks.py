"""Small random unbalanced networks, as OpenDSS scripts."""

import itertools
import random
from dataclasses import dataclass, field

_PHASE_KV = 7.2
_OHM_PER_KM = {
    1: "rmatrix=[0.83] xmatrix=[0.84] cmatrix=[0]",
    2: "rmatrix=[0.82 | 0.13 0.83] xmatrix=[0.84 | 0.29 0.85] cmatrix=[0 | 0 0]",
    3: "rmatrix=[0.47 | 0.10 0.48 | 0.09 0.10 0.47] xmatrix=[0.67 | 0.31 0.65 | 0.24 0.26 0.66] "
    "cmatrix=[0 | 0 0 | 0 0 0]",
}
# The line behind the first feeder's breaker.
FAULT = "a1"


@dataclass
class _Bus:
    name: str
    phases: str
    parent: "_Bus | None"
    load_kw: dict = field(default_factory=dict)
    children: list = field(default_factory=list)

    def beyond_kw(self, phase):
        return self.load_kw.get(phase, 0) + sum(child.beyond_kw(phase) for child in self.children)


def _some(rng, phases):
    """At least one of these phases, and fewer than all where that can be."""
    return "".join(sorted(rng.sample(phases, rng.randint(1, max(len(phases) - 1, 1)))))


def _feeder(rng, letter, count, usual_kw):
    buses = [_Bus(f"{letter}0", "123", None)]
    for number in range(1, count):
        parent = buses[-1] if number < 3 or rng.random() < 0.6 else rng.choice(buses[1:])
        phases = parent.phases if number < 3 or rng.random() < 0.55 else _some(rng, parent.phases)
        bus = _Bus(f"{letter}{number}", phases, parent, {phase: usual_kw * rng.uniform(0.3, 1.7) for phase in phases})
        parent.children.append(bus)
        buses.append(bus)
    return buses


def _line(name, first, second, phases, length_km, rating_a, is_switch):
    nodes = ".".join(phases)
    return (
        f"new line.{name} bus1={first}.{nodes} bus2={second}.{nodes} {'switch=yes ' * is_switch}"
        f"linecode=on{len(phases)} length={length_km:.3f} units=km normamps={rating_a:.1f}"
    )


def _feed(rng, bus, is_tight):
    """The line to a bus, which takes its name. A tight rating leaves little room for more load."""
    if not bus.parent:
        return _line(bus.name, "sub", bus.name, bus.phases, 0.001, 900, True)
    is_head = not bus.parent.parent
    current_a = max(map(bus.beyond_kw, bus.phases)) / (0.92 * _PHASE_KV)
    rating_a = current_a + rng.uniform(15, 90) if is_tight and (is_head or rng.random() < 0.1) else 900
    is_switch = not is_head and (bus.name == "a2" or rng.random() < 0.65)
    length_km = 0.001 if is_switch and rng.random() < 0.2 else rng.uniform(0.3, 1.8)
    return _line(bus.name, bus.parent.name, bus.name, bus.phases, length_km, rating_a, is_switch)


def _regulator(rng, bus):
    """It sits between a bus and its parent, ganged or with a control for each phase."""
    settings = f"winding=2 vreg={rng.uniform(120, 124):.1f} band=2 ptratio=60"
    units = {"reg": ("1.2.3", 12.47)} if rng.random() < 0.5 else {f"reg{each}": (each, _PHASE_KV) for each in "123"}
    for name, (nodes, kv) in units.items():
        yield (
            f"new transformer.{name} phases={len(nodes.split('.'))} kvs=[{kv} {kv}] kvas=[9000 9000] xhl=0.1 "
            f"%loadloss=0.01 buses=[{bus.parent.name}.{nodes} {bus.name}.{nodes}]"
        )
        yield f"new regcontrol.{name} transformer={name} {settings}"


def _bank(rng, bus):
    control = rng.choice(["type=voltage ptratio=60 on=119 off=125", "type=kvar on=220 off=-220"])
    yield f"new capacitor.bank bus1={bus.name} kv=12.47 kvar=300"
    terminal = 2 if "voltage" in control else 1
    yield f"new capcontrol.bank capacitor=bank element=line.{bus.name} terminal={terminal} {control}"


def _service(rng, bus):
    """One house, on a drop that is overloaded whatever is switched."""
    yield (
        f"new transformer.pole phases=1 buses=[{bus.name}.{rng.choice(bus.phases)} lv.1] kvs=[7.2 0.24] "
        "kvas=[25 25] xhl=2 %loadloss=1"
    )
    yield (
        f"new line.drop phases=1 bus1=lv.1 bus2=house.1 rmatrix=[{rng.uniform(0.03, 0.5):.3f}] xmatrix=[0.01] "
        "cmatrix=[0] length=1 normamps=40"
    )
    yield "new load.house phases=1 bus1=house.1 kv=0.24 kw=12 pf=0.95 vminpu=0.7"


def _ties(rng, feeders):
    """Each feeder has a three-phase tie to the next. The others may lack a phase that is needed beyond them."""
    ends = [
        tuple(rng.choice([bus for bus in feeder[2:] if bus.phases == "123"]) for feeder in pair)
        for pair in itertools.pairwise(feeders)
    ]
    whole = len(ends)
    others = [
        pair
        for one, other in itertools.combinations(feeders, 2)
        for pair in itertools.product(one[1:], other[1:])
        if set(pair[0].phases) & set(pair[1].phases) and not any(pair[0] is a and pair[1] is b for a, b in ends)
    ]
    for number, (first, second) in enumerate(ends + rng.sample(others, 2)):
        phases = "".join(phase for phase in first.phases if phase in second.phases)
        phases = _some(rng, phases) if number >= whole and rng.random() < 0.25 else phases
        yield _line(f"tie{number}", first.name, second.name, phases, rng.uniform(0.05, 1.2), 900, True)
        yield from (f"open line.tie{number} {terminal}" for terminal in (1, 2))


def random_script(seed):
    """Two or three feeders with 10 to 20 primary buses in all."""
    rng = random.Random(seed)
    letters = rng.choice(["ab", "abc", "abc"])
    feeders = [
        _feeder(rng, letter, rng.randint(5, 19 // len(letters)), usual_kw)
        for letter, usual_kw in zip(letters, rng.sample([40, 100, 210], 3), strict=False)
    ]
    buses, is_tight = [bus for feeder in feeders for bus in feeder], rng.random() < 0.7
    trunk = [bus for feeder in feeders for bus in feeder[2:] if bus.phases == "123" and bus.name != "a2"]
    regulated, banked = (bus if rng.random() < 0.3 else None for bus in [*rng.sample(trunk, len(trunk)), None][:2])
    lines = [
        "clear",
        f"new circuit.random{seed} bus1=sub basekv=12.47 pu={rng.uniform(1, 1.04):.3f} r1=0.02 x1=0.2 r0=0.02 x0=0.2",
        *(f"new linecode.on{count} nphases={count} {ohms} units=km" for count, ohms in _OHM_PER_KM.items()),
    ]
    for bus in buses:
        lines += _regulator(rng, bus) if bus is regulated else [_feed(rng, bus, is_tight)]
        lines += _bank(rng, bus) if bus is banked else []
        lines += [
            f"new load.{bus.name}_{phase} bus1={bus.name}.{phase} phases=1 kv={_PHASE_KV} kw={load_kw:.1f} "
            f"pf={rng.uniform(0.88, 0.98):.2f} model={rng.choice([1, 1, 1, 2, 5])} vminpu=0.7 vmaxpu=1.2"
            for phase, load_kw in bus.load_kw.items()
        ]
    lines += _service(rng, rng.choice([bus for bus in buses if bus.parent])) if rng.random() < 0.4 else []
    lines += [*_ties(rng, feeders), "set voltagebases=[12.47 0.4157]", "calcvoltagebases"]
    return "\n".join(lines) + "\n"


def write_script(seed, folder):
    script = folder / f"random{seed}.dss"
    script.write_text(random_script(seed))
    return script
