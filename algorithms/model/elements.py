"""The elements of a network. Power is the total over an element's phases, kV is line to line, ohms are per phase."""

from typing import Annotated, Literal

from pydantic import Field

from algorithms.model.fields import (
    Coil,
    Connection,
    Count,
    Flag,
    Frozen,
    Id,
    Kilovolts,
    NonNegative,
    Number,
    Phase,
    Phases,
    Position,
    Positive,
    Share,
    VoltageLimit,
    VoltageSetpoint,
)

Matrix = tuple[tuple[Number, ...], ...]
Mode = Literal["automatic", "manual"]
End = Literal["from", "to"]
PowerFactor = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1, le=1)]


class Element(Frozen):
    id: Id
    name: Id | None = None
    """As operators know it. The id stays the key."""


class Bus(Element):
    kv: Kilovolts
    """Nominal voltage, line to line."""
    phases: Phases = "abc"
    v_min_pu: VoltageLimit = 0.9
    v_max_pu: VoltageLimit = 1.1
    x: Number | None = None
    y: Number | None = None


class Priced(Element):
    """What supplies power: its range, and its hourly cost, `cost_a * p_kw**2 + cost_b * p_kw + cost_c`."""

    bus: Id
    p_min_kw: Number | None = None
    p_max_kw: Number | None = None
    cost_a: Number | None = None
    cost_b: Number | None = None
    cost_c: Number | None = None


class FaultLevel(Frozen):
    """The strength of a supply, for a three-phase fault at its bus. The load flow does not use it."""

    mva: Positive
    rx: NonNegative = 0.1
    """R over X. The default is that of IEC 60909."""
    x0_x1: Positive = 1.0
    """Zero- over positive-sequence reactance."""
    r0_x0: NonNegative | None = None
    """By default `rx`."""


class Source(Priced):
    """A supply that holds its voltage behind an optional impedance, whose loss is not the network's."""

    v_pu: VoltageSetpoint = 1.0
    angle_deg: Number = 0.0
    r_ohm: NonNegative = 0.0
    x_ohm: NonNegative = 0.0
    r0_ohm: NonNegative | None = None
    """Zero-sequence resistance; by default `r_ohm`."""
    x0_ohm: NonNegative | None = None
    rating_kva: Positive | None = None
    parallel_group: Annotated[str, Field(strict=True, max_length=200)] = ""
    """Sources of different groups are never joined."""
    min_fault: FaultLevel | None = None
    """Its strength for the least fault currents. Without it, they follow from its impedance, if it has one."""
    max_fault: FaultLevel | None = None
    """The same for the greatest."""
    impedance_known: Flag = True
    """False where the impedance is only another program's default, so that no fault current may rest on it."""
    zero_sequence_known: Flag = True
    """The same for the zero sequence alone, whether of the impedance or of the fault levels."""


class ProtectiveDevice(Frozen):
    """A breaker with its overcurrent relay, a recloser or a fuse. Currents are primary amperes."""

    kind: Literal["breaker", "recloser", "fuse"] = "breaker"
    name: Id | None = None
    end: End | None = None
    """Where it sits. By default, on a line at whichever end feeds it, and on a transformer at `from`."""
    pickup_a: Positive | None = None
    """The least phase current at which it operates. For a fuse that is the melting current, and not the rating."""
    earth_pickup_a: Positive | None = None
    """The least residual current at which it operates. A fuse melts at `pickup_a` in an earth fault too."""
    breaking_ka: Positive | None = None
    """The greatest symmetrical current that it can interrupt."""
    direction: Literal["forward", "reverse"] | None = None
    """The one way in which it may be fed: `forward` is from `from_bus` to `to_bus`."""


class PhaseImpedance(Frozen):
    """A line's full matrices, one row and column for each of its phases."""

    r_ohm: Matrix
    x_ohm: Matrix
    b_us: Matrix | None = None


class Branch(Element):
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
    protection: ProtectiveDevice | None = None
    zero_sequence_known: Flag = True
    """False where its matrices or connections are only a default, so that no earth fault current may rest on them."""


class Line(Branch):
    to_phases: Phases | None = None
    """Where its conductors land at the `to` end, if not as at the `from` end."""
    rating_a: Positive | None = None
    matrices: PhaseImpedance | None = None
    """Given only where the phases differ."""
    r0_ohm: NonNegative | None = None
    """Zero-sequence resistance, for earth faults. A line with `matrices` needs none."""
    x0_ohm: Number | None = None
    b0_us: NonNegative | None = None
    """Zero-sequence susceptance, which sets the earth fault current where no neutral is earthed."""


class Stepped(Frozen):
    """A device that moves in whole steps. One step is one operation."""

    control: Literal["remote", "local", "fixed"] = "remote"
    """Only a remote one is advised. A local one follows its `automatic` control, and without one stays where it is."""
    locked: Flag = False
    max_daily_operations: Count | None = None
    """In any 24 hours. It replaces the policy's budget."""

    @property
    def is_remote(self) -> bool:
        """Whether the model lets advice act on it."""
        return self.control == "remote" and not self.locked


class RegulatorSettings(Frozen):
    """The voltage that a regulator holds, for one direction of flow."""

    v_pu: VoltageSetpoint
    """The set-point, per unit of the regulated winding's rated voltage."""
    band_pu: VoltageLimit
    """The whole width of the band. The tap moves when the voltage is more than half of it from the set-point."""
    ldc_r_ohm: Number = 0.0
    """Line-drop compensation in primary ohms: it senses V - (R + jX) I, where I leaves the regulated winding."""
    ldc_x_ohm: Number = 0.0
    ldc_z_ohm: Number = 0.0
    """Line-drop compensation by magnitude alone, |V| - Z |I|, in place of R and X."""


class Regulator(RegulatorSettings):
    """The automatic voltage control of a step regulator or an on-load tap changer."""

    mode: Mode = "automatic"
    """The normal mode. A reading gives the present one."""
    side: End = "to"
    """The regulated winding, which need not be the one that has the tap."""
    rated_kv: Kilovolts | None = None
    """That winding's nameplate voltage, where the transformer's own `kv` for it includes a fixed tap."""
    phase: Phase | Literal["highest", "lowest"] | None = None
    """The coil that it senses, named by its first conductor. By default, the winding's first coil."""
    remote_bus: Id | None = None
    """A bus whose voltage it holds, in place of the winding's own."""
    remote_phases: Coil | None = None
    """The two conductors between which it senses there, such as `ag`. By default, those of the coil."""
    remote_kv: Kilovolts | None = None
    """The voltage between them that counts as 1 pu. By default the coil's, times the ratio of the two buses' `kv`."""
    first_house_pu: Positive | None = None
    """It taps down whenever the winding's own voltage is above this, whatever the compensation asks for."""
    delay_s: NonNegative = 15.0
    """Of the controls that want to act, those with the shortest delay act first."""
    inverse_time: Flag = False
    """Whether the delay shortens, down to a tenth, in proportion to how far the voltage is from the set-point."""
    max_steps_at_once: Annotated[int, Field(strict=True, ge=1, le=2000)] = 16
    """How far it may move before it looks at the voltage again."""
    ganged_with: tuple[Id, ...] = ()
    """Other transformers whose taps it moves to the same position. They have no `automatic` of their own."""
    reverse: Literal["forward", "regulate", "neutral", "cogeneration", "lock"] = "forward"
    """What it does in reverse flow: go on as in `forward` flow, `regulate` the other side, go to `neutral`, regulate
    the same side with the reverse settings for `cogeneration`, or `lock` the tap where it is."""
    reverse_settings: RegulatorSettings | None = None
    """Required for `regulate` and `cogeneration`."""
    reverse_threshold_kw: NonNegative = 100.0
    """It changes direction when more than this flows the other way, over all of its transformer's phases."""
    reverse_delay_s: NonNegative = 0.0
    """The delay of a change of direction."""
    neutral_delay_s: NonNegative = 2.0
    """The delay of each move towards neutral."""


class Tap(Stepped):
    """A tap changer. Each step above 0 raises its winding's voltage by `step_pct`."""

    side: Literal["from", "to"] = "to"
    step_pct: Number
    position: Position = 0
    min_position: Position
    max_position: Position
    neutral_position: Number = 0.0
    """Where the windings have their rated ratio, at which fault currents are worked out."""
    automatic: Regulator | None = None
    """Its own voltage control, if it has one."""

    def factor(self, position: float) -> float:
        return 1 + self.step_pct * position / 100


class Winding(Frozen):
    bus: Id
    coils: tuple[Coil, ...] = Field(min_length=1, max_length=3)
    """The ends of its coil on each core: `["ag", "bg", "cg"]` is a grounded wye and `["ab", "bc", "ca"]` a delta."""
    kv: Kilovolts
    """Across each coil."""
    r_pct: NonNegative = 0.0
    leak_ppm: Number = 1.0
    """A trace of its rating, as reactance to ground, so that a floating winding has a voltage."""


class Windings(Frozen):
    """A transformer coil by coil. Percentages are on `kva`, at the tapped voltages."""

    kva: Positive
    """Over all cores."""
    each: tuple[Winding, ...] = Field(min_length=2, max_length=6)
    """The first is at `from_bus` and the second at `to_bus`."""
    x_pct: tuple[NonNegative, ...]
    """Between windings 1-2, 1-3, ..., 2-3, ..."""
    no_load_loss_pct: NonNegative = 0.0
    magnetising_pct: NonNegative = 0.0


class Impedance(Frozen):
    r_ohm: NonNegative = 0.0
    x_ohm: Number = 0.0


class ZeroSequence(Frozen):
    """A transformer's zero-sequence T circuit, referred to its `to` side. A leg that is null is open.

    A Dyn transformer has no `from_leg`, its own impedance as `to_leg`, and three times its neutral's as `earth_leg`.
    """

    from_leg: Impedance | None = None
    to_leg: Impedance | None = None
    earth_leg: Impedance | None = None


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
    windings: Windings | None = None
    """For open-delta, centre-tapped and other banks. They replace the voltages, connections and impedances above."""
    nameplate_kva: Positive | None = None
    """For the impedance correction of IEC 60909, where it is not `rating_kva`."""
    zero_sequence: ZeroSequence | None = None
    """For earth faults. Without it, a wye is solidly earthed and the impedance is that of the positive sequence."""

    def ratio_pu(self, from_bus_kv: float, to_bus_kv: float, position: float) -> float:
        """The voltage of its `from` bus over that of its `to` bus at no load, each in per unit."""
        ratio = (self.from_kv or from_bus_kv) / from_bus_kv / ((self.to_kv or to_bus_kv) / to_bus_kv)
        return ratio * self.tap.factor(position) ** (1 if self.tap.side == "from" else -1) if self.tap else ratio


class Switch(Element):
    """Sits either on a `branch`, or between `from_bus` and `to_bus` with no impedance."""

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
    protection: ProtectiveDevice | None = None
    """Only between two buses. A branch carries its own."""


class VoltageBand(Frozen):
    """Outside this band a device turns into an impedance, as in OpenDSS.

    Below it, the current runs straight from its value at `min_pu` to that of the rated impedance at `collapse_pu`.
    """

    min_pu: VoltageLimit
    max_pu: Positive
    collapse_pu: VoltageLimit = 0.0
    rated_at_edges: Flag = False
    """Whether it leaves the band at its rated power, and not at what it draws just inside."""


class Load(Element):
    """Draws `p_kw` and `q_kvar` at nominal voltage. What is not constant current or impedance is constant power."""

    bus: Id
    p_kw: Number
    q_kvar: Number = 0.0
    phases: Phases = "abc"
    connection: Connection = "wye"
    current_share: Share = 0.0
    impedance_share: Share = 0.0
    q_current_share: Share | None = None
    """The shares of reactive power, if they differ from the active."""
    q_impedance_share: Share | None = None
    p_exponent: Share = 0.0
    """Makes the constant-power share follow the voltage to this power."""
    q_exponent: Share = 0.0
    kv: Kilovolts | None = None
    """The rated voltage across each of its legs; by default its bus's."""
    band: VoltageBand | None = None
    customers: Count | None = None
    priority: Number | None = None


class Shunt(Element):
    """A fixed impedance to ground that draws `p_kw` and `q_kvar` at nominal voltage."""

    bus: Id
    p_kw: Number = 0.0
    q_kvar: Number = 0.0
    phases: Phases = "abc"
    connection: Connection = "wye"


class BankControl(Frozen):
    """The automatic control of a capacitor bank. It switches one step at a time, on the two settings of its `kind`."""

    kind: Literal["voltage", "current", "kvar", "power_factor"]
    mode: Mode = "automatic"
    """The normal mode. A reading gives the present one."""
    branch: Id | None = None
    """The line or transformer whose flow it monitors. Only a voltage control can do without."""
    end: End = "from"
    """Power counts as positive where it enters the branch at this end."""
    bus: Id | None = None
    """Where it senses voltage. By default at that end of the branch, or without a branch at the bank."""
    voltage_phase: Phase | Coil | Literal["highest", "lowest", "average"] | None = None
    """One phase to ground, or two such as `ab` for the voltage between them. By default, the first phase."""
    current_phase: Phase | Literal["highest", "lowest", "average"] | None = None
    """By default, the first phase. Kvar and power factor are always of all phases together."""
    on_pu: Positive | None = None
    """A voltage control switches on below this, per unit of the sensed bus's nominal voltage."""
    off_pu: Positive | None = None
    on_a: NonNegative | None = None
    """A current control switches on above this, in primary amperes."""
    off_a: NonNegative | None = None
    on_kvar: Number | None = None
    """A kvar control switches on above this."""
    off_kvar: Number | None = None
    on_pf: PowerFactor | None = None
    """A power-factor control switches on when the flow lags more than this. A leading power factor is negative."""
    off_pf: PowerFactor | None = None
    min_kvar_pct: NonNegative = 50.0
    """A power-factor control switches its first step on only if the flow is above this share of the bank's kvar."""
    override_on_pu: NonNegative | None = None
    """Voltage override: a bank that is off switches on below this voltage, whatever the flow."""
    override_off_pu: NonNegative | None = None
    """Voltage override: a bank that is on switches a step off above this voltage, whatever the flow."""
    on_delay_s: NonNegative = 15.0
    """Of the controls that want to act, those with the shortest delay act first."""
    off_delay_s: NonNegative = 15.0


class Capacitor(Element, Stepped):
    """A bank of equal constant-impedance steps, rated at its bus's voltage."""

    bus: Id
    step_kvar: Positive
    steps: Position = 1
    position: Position = 0
    discharge_s: NonNegative = 300.0
    """After a step is switched off, none may be switched on for this long."""
    phases: Phases = "abc"
    connection: Connection = "wye"
    automatic: BankControl | None = None
    """Its own control, if it has one."""


class Machine(Frozen):
    """A balanced internal voltage behind these sequence impedances."""

    x1_ohm: Positive
    x2_ohm: Positive
    x0_ohm: Positive | None = None
    """Null if it is not grounded."""
    r_ohm: NonNegative = 0.0


class Subtransient(Frozen):
    """What a rotating machine feeds into a fault."""

    kva: Positive
    x_pu: Positive
    """The subtransient reactance, on `kva` and `kv`."""
    r_ohm: NonNegative = 0.0
    kv: Kilovolts | None = None
    """Rated voltage, line to line; by default its bus's."""
    power_factor: Annotated[NonNegative, Field(le=1)] | None = None
    """The rated one of a synchronous machine, for the impedance correction of IEC 60909."""
    x0_ohm: Positive | None = None
    """Null if it is not earthed."""


class Generator(Priced):
    """Injects `p_kw`, and either `q_kvar` or whatever holds `v_pu` within its reactive limits.

    Advice moves P or Q only where both of its limits are given. Without `machine` it is an inverter, with equal power
    on each leg.
    """

    p_kw: Number
    q_kvar: Number = 0.0
    v_pu: VoltageSetpoint | None = None
    """Of the positive sequence, or with fewer phases across its first leg."""
    q_min_kvar: Number | None = None
    q_max_kvar: Number | None = None
    rating_kva: Positive | None = None
    renewable: Flag = False
    """Its present output is all that is available, and is curtailed only as far as a limit demands."""
    phases: Phases = "abc"
    connection: Connection = "wye"
    machine: Machine | None = None
    subtransient: Subtransient | None = None
    """For the fault current of a machine. Without it, the lesser of `machine`'s two reactances serves."""
    max_fault_a: NonNegative | None = None
    """The current to which an inverter limits itself in a fault."""
    locked: Flag = False
    """Advice never moves it. It may stand for a neighbouring grid, or for the end of a DC link."""
    kv: Kilovolts | None = None
    band: VoltageBand | None = None
