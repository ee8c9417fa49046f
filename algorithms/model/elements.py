"""The elements of a network. Power is the total over an element's phases, kV is line to line, ohms are per phase."""

from typing import Literal

from algorithms.model.fields import (
    Connection,
    Count,
    Flag,
    Frozen,
    Id,
    Kilovolts,
    NonNegative,
    Number,
    Phases,
    Position,
    Positive,
    Share,
    VoltageLimit,
    VoltageSetpoint,
)

Matrix = tuple[tuple[Number, ...], ...]


class Bus(Frozen):
    id: Id
    kv: Kilovolts
    """Nominal voltage, line to line."""
    phases: Phases = "abc"
    v_min_pu: VoltageLimit = 0.9
    v_max_pu: VoltageLimit = 1.1
    x: Number | None = None
    y: Number | None = None


class Source(Frozen):
    """A supply that holds its voltage behind an optional impedance, whose loss is not the network's."""

    id: Id
    bus: Id
    v_pu: VoltageSetpoint = 1.0
    angle_deg: Number = 0.0
    r_ohm: NonNegative = 0.0
    x_ohm: NonNegative = 0.0
    rating_kva: Positive | None = None


class PhaseImpedance(Frozen):
    """A line's full matrices, one row and column for each of its phases."""

    r_ohm: Matrix
    x_ohm: Matrix
    b_us: Matrix | None = None


class Branch(Frozen):
    id: Id
    from_bus: Id
    to_bus: Id
    phases: Phases = "abc"
    r_ohm: NonNegative
    """Positive-sequence resistance. A transformer's is referred to its `to` side."""
    x_ohm: Number
    g_us: NonNegative = 0.0
    """Shunt conductance in microsiemens, half at each end."""
    b_us: Number = 0.0
    """Shunt susceptance in microsiemens, half at each end. Charging is positive, magnetising negative."""
    in_service: Flag = True
    cost: NonNegative | None = None
    """What it costs to build, for planning."""


class Line(Branch):
    rating_a: Positive | None = None
    matrices: PhaseImpedance | None = None
    """Given only where the phases differ."""


class Tap(Frozen):
    """A tap changer. Each step above 0 raises its winding's voltage by `step_pct`."""

    side: Literal["from", "to"] = "to"
    step_pct: Number
    position: Position = 0
    min_position: Position
    max_position: Position

    def factor(self, position: float) -> float:
        return 1 + self.step_pct * position / 100


class Transformer(Branch):
    """A two-winding transformer, or with a tap between equal voltages a regulator."""

    from_kv: Kilovolts | None = None
    """Rated voltage of the `from` winding; by default its bus's."""
    to_kv: Kilovolts | None = None
    shift_deg: Number = 0.0
    """How far the `to` side lags."""
    from_connection: Connection = "wye"
    to_connection: Connection = "wye"
    rating_kva: Positive | None = None
    tap: Tap | None = None


class Switch(Frozen):
    """Sits either on a `branch`, or between `from_bus` and `to_bus` with no impedance."""

    id: Id
    branch: Id | None = None
    end: Literal["both", "from", "to"] = "both"
    """Where it opens its branch. A line open at one end still charges."""
    from_bus: Id | None = None
    to_bus: Id | None = None
    phases: Phases = "abc"
    kind: Literal["remote", "manual"] = "remote"
    state: Literal["open", "closed"] = "closed"
    """The normal state. A reading gives the measured one."""
    locked: Flag = False
    rating_a: Positive | None = None


class Load(Frozen):
    """Draws `p_kw` and `q_kvar` at nominal voltage. What is not constant current or impedance is constant power."""

    id: Id
    bus: Id
    p_kw: Number
    q_kvar: Number = 0.0
    phases: Phases = "abc"
    connection: Connection = "wye"
    current_share: Share = 0.0
    impedance_share: Share = 0.0
    customers: Count | None = None
    priority: Number | None = None


class Shunt(Frozen):
    """A fixed impedance to ground that draws `p_kw` and `q_kvar` at nominal voltage."""

    id: Id
    bus: Id
    p_kw: Number = 0.0
    q_kvar: Number = 0.0
    phases: Phases = "abc"


class Capacitor(Frozen):
    """A bank of equal constant-impedance steps, rated at its bus's voltage."""

    id: Id
    bus: Id
    step_kvar: Positive
    steps: Position = 1
    position: Position = 0
    phases: Phases = "abc"
    connection: Connection = "wye"


class Generator(Frozen):
    """Injects `p_kw`, and either `q_kvar` or whatever holds `v_pu` within its reactive limits."""

    id: Id
    bus: Id
    p_kw: Number
    q_kvar: Number = 0.0
    v_pu: VoltageSetpoint | None = None
    p_min_kw: Number | None = None
    p_max_kw: Number | None = None
    q_min_kvar: Number | None = None
    q_max_kvar: Number | None = None
    cost_a: Number | None = None
    """Hourly cost is `cost_a * p_kw**2 + cost_b * p_kw + cost_c`."""
    cost_b: Number | None = None
    cost_c: Number | None = None
    phases: Phases = "abc"
    connection: Connection = "wye"
