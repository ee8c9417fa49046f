"""What a run answers."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from algorithms.model.fields import Frozen, label
from algorithms.model.policy import Dispatch, Method, Objective, Opf
from algorithms.model.results import ProtectionSummary, Summary, Violation

Status = Literal["recommended", "no_change", "infeasible", "withheld"]
ActionKind = Literal["close", "open", "capacitor", "tap", "generator", "regulator", "control"]

_SET_FIELDS = ("position", "p_kw", "q_kvar", "v_pu", "mode")


def _is_absent(value: object) -> bool:
    return value is None


class LoopCheck(Frozen):
    """A switch that closes a loop: what is across it before, and the worst loading while the loop is closed."""

    voltage_pu: float
    angle_deg: float
    max_loading_pct: float | None
    """Null where nothing on the loop's feeders has a rating."""


class Action(Frozen):
    step: int
    kind: ActionKind
    device: str
    name: str | None = Field(None, exclude_if=_is_absent)
    """The device's, as operators know it."""
    position: int | None = Field(None, exclude_if=_is_absent)
    p_kw: float | None = Field(None, exclude_if=_is_absent)
    q_kvar: float | None = Field(None, exclude_if=_is_absent)
    v_pu: float | None = Field(None, exclude_if=_is_absent)
    """The set-point of a generator that holds its voltage, and `q_kvar` is then what it will give. For a `regulator`
    step, the new set-point, per unit of the regulated winding's rated voltage."""
    mode: Literal["automatic", "manual"] | None = Field(None, exclude_if=_is_absent)
    """For a `control` step, the mode that the regulator or the bank is put to."""
    curtails: bool | None = Field(None, exclude_if=_is_absent)
    """For a renewable: whether `p_kw` is a cap, and not just what it gives now."""
    current_a: float = 0.0
    """Through the device after the step. For a switch that opens, the current that it breaks."""
    loss_kw: float = 0.0
    """Of the network after the step."""
    v_min_pu: float = 0.0
    unserved_kw: float = 0.0
    may_stop: bool = True
    """False for the first step of a pair."""
    loop: LoopCheck | None = Field(None, exclude_if=_is_absent)
    interruption: bool = False
    """It takes supply from load that has it."""
    check: str | None = Field(None, exclude_if=_is_absent)
    """What to make sure of first, in live advice: the state of a switch that has never reported."""

    def also_checking(self, words: str) -> "Action":
        """Internal. This step with a further check, unless it has that already."""
        checks = (self.check,) if self.check and words in self.check else (self.check, words)
        return self.model_copy(update={"check": " ".join(filter(None, checks)) or None})

    @property
    def set_values(self) -> dict[str, float | str]:
        """What the step sets, by field. A switch's step has none."""
        return {name: value for name in _SET_FIELDS if (value := getattr(self, name)) is not None}

    @property
    def setting(self) -> str:
        if self.kind == "control":
            return self.mode or ""
        if self.kind == "regulator":
            return "" if self.v_pu is None else f"{self.v_pu:.4f} pu"
        parts = ((self.position, "position {}"), (self.p_kw, "{:,.1f} kW"), (self.q_kvar, "{:,.1f} kvar"))
        return ", ".join(
            form.format(value) for value, form in (*parts, (self.v_pu, "holding {:.4f} pu")) if value is not None
        )

    def __str__(self) -> str:
        device = label(self.device, self.name)
        if self.kind == "control":
            return f"put the control of {device} to {self.mode}"
        if self.setting:
            return f"set {self.kind} {device} to {self.setting}"
        return f"{self.kind} {device}{' (interrupts supply)' * self.interruption}"


class SolverReport(Frozen):
    method: Method
    seconds: float = 0.0
    """The search alone."""
    load_flows: int = 0
    """Most cover only the feeders that a change touches."""
    seed: int
    effort: int = 0
    """Rounds of search completed."""
    timed_out: bool = False
    dispatch: Dispatch | None = None
    """The method that chose the positions, if any were sought."""
    opf: Opf | None = None
    """The method that chose the set-points, if any were sought."""
    is_reused: bool = Field(False, exclude_if=lambda is_reused: not is_reused)
    """Whether so little had moved that the daemon judged its last search's result again, and did not search."""


class Finding(Frozen):
    """A reading, or a switch's state, that the other readings contradict."""

    element: str
    id: str
    quantity: str
    value: float | str
    expected: float | None = None
    message: str


class LeftAlone(Frozen):
    """A feeder on which nothing is advised."""

    feeder: str
    """Named after the branch or switch at its head: by its id, or as `name (id)` if it has a name."""
    reason: str
    load_kw: float


class DataReport(Frozen):
    """The measurements that a result rests on."""

    age_s: float | None = None
    """Of the newest good reading of a load or a flow. Null in a study, or when there is none."""
    oldest_age_s: float | None = None
    """Of the oldest such reading that was used."""
    coverage_pct: float = 0.0
    """The share of nominal load that is freshly measured, itself or as part of a zone."""
    readings_used: int = 0
    readings_left_out: int = 0
    """Stale, of bad quality, from before a switch moved, or contradicted."""
    findings: tuple[Finding, ...] = ()
    """At most 50."""
    left_alone: tuple[LeftAlone, ...] = ()


class ObjectiveReport(Frozen):
    """The objective's own measure, where lower is better."""

    name: Objective
    before: float
    after: float


class CostReport(Frozen):
    """The hourly cost of sources and generators."""

    before: float
    after: float


class Saving(Frozen):
    """What one kind of control brings."""

    control: str
    """As `Policy.controls` names it."""
    saving_kw: float
    """The loss that its steps take off, in the plan's order. These add up to the plan's saving."""
    alone_kw: float | None
    """The saving of the best plan found with this control alone; null if this run did not search it."""


class Option(Frozen):
    """The best plan found with this many operations, from a full load flow."""

    operations: int
    loss_kw: float
    saving_kw: float
    within_limits: bool
    close: tuple[str, ...]
    open: tuple[str, ...]


class LoadOff(Frozen):
    load: str
    p_kw: float
    customers: int | None
    priority: float | None
    cause: Literal["in_faulted_zone", "in_isolated_zone", "no_path", "limit"]


class Restoration(Frozen):
    faulted: tuple[str, ...]
    """The branches on which the fault may lie."""
    faulted_buses: tuple[str, ...] = ()
    lost_buses: tuple[str, ...] = ()
    """Those of a substation that has lost its supply."""
    isolating: tuple[str, ...]
    """The switches around them, which stay open."""
    restored_kw: float
    stays_off: tuple[LoadOff, ...]
    """The highest priority first, and then the largest."""
    binding: tuple[Violation, ...] = ()
    """What feeding more would break."""


class Outage(Frozen):
    """A planned outage."""

    branches: tuple[str, ...]
    buses: tuple[str, ...] = ()
    """Those inside the isolated zone."""
    isolating: tuple[str, ...] = ()
    """The points of isolation: the switches around the zone, to lock and tag. Some may be open already."""
    generators: tuple[str, ...] = ()
    """Those inside the zone, which could keep it live."""
    stays_off: tuple[LoadOff, ...] = ()
    """The loads that the order leaves without supply."""
    interrupted: tuple[str, ...] = ()
    """The loads that lose their supply between two steps, because no loop may be closed to move them."""
    binding: tuple[Violation, ...] = ()
    """What keeping more supplied would break."""


class OffNormal(Frozen):
    """A setting that is not as the model has it. It is named as its reading is."""

    element: Literal["switch", "capacitor", "tap"]
    id: str
    quantity: Literal["state", "position", "mode", "set_point_pu"]
    value: int | float | str
    normal: int | float | str
    why: str = ""
    name: str | None = Field(None, exclude_if=_is_absent)

    def __str__(self) -> str:
        words = {"position": "at position {}", "mode": "in {}", "set_point_pu": "set to {:.4f} pu"}.get(
            self.quantity, "{}"
        )
        device = label(self.id, self.name)
        return f"{self.element} {device} is {words.format(self.value)}, normally {words.format(self.normal)}"


class ReturnToNormal(Frozen):
    off_normal: tuple[OffNormal, ...]
    """Before the steps."""
    stays_off_normal: tuple[OffNormal, ...] = ()
    """After them, each with what holds it."""


class Contingency(Frozen):
    """What is left after a fault on any of these branches."""

    branches: tuple[str, ...]
    operations: int
    interrupted_kw: float
    """Without supply once the fault is isolated."""
    in_zone_kw: float
    no_path_kw: float
    limited_kw: float
    customers_off: int
    binding: tuple[Violation, ...]

    @property
    def unserved_kw(self) -> float:
        return self.in_zone_kw + self.no_path_kw + self.limited_kw


class ContingencyReport(Frozen):
    faults_studied: int
    """One for each switched zone."""
    not_restorable: tuple[Contingency, ...]
    """The most load left off first."""


class StandingViolations(Frozen):
    """The limits of one kind that are broken whatever the plan does, in summary."""

    level: Literal["primary", "service"]
    kind: str
    count_before: int
    """How many elements break such a limit."""
    count_after: int
    worst: Violation
    """After the plan."""

    @property
    def name(self) -> str:
        """Such as `undervoltage on the primary`."""
        return (
            f"{self.kind.replace('_', ' ')} {'on the primary' if self.level == 'primary' else 'at the service level'}"
        )

    def __str__(self) -> str:
        before = f" ({self.count_before:,} before the plan)" * (self.count_before != self.count_after)
        return (
            f"{self.name} in {self.count_after:,} place{'s' * (self.count_after > 1)}{before}; at worst, {self.worst}"
        )


class ExpectedViolation(Frozen):
    """A limit of the primary that is kept now, and that the forecast load would break. One stands for its feeder."""

    time: datetime
    """When it first would, with the offset of the network's time zone."""
    until: datetime
    """The last time that it would, within the hours that were looked at."""
    violation: Violation
    """At its worst."""
    is_likely: bool
    """Whether the forecast's median breaks it, and not only an edge of its band."""
    is_prevented: bool
    """By the steps of this plan."""
    prevented_by: tuple[Action, ...] = ()
    """Otherwise, any steps that would prevent it but are not safe yet. They are not to be taken now."""
    message: str


class Plan(Frozen):
    status: Status
    reason: str
    before: Summary | None = None
    """Null when withheld."""
    after: Summary | None = None
    open: tuple[str, ...]
    """Every open switch after the plan."""
    actions: tuple[Action, ...] = ()
    violations: tuple[Violation, ...] = ()
    """The limits of the primary that still bind after the plan, worst first, at most 50."""
    violations_before: tuple[Violation, ...] = ()
    standing_violations: tuple[StandingViolations, ...] = ()
    expected_violations: tuple[ExpectedViolation, ...] = ()
    """Where there is a forecast. The earliest first, at most 10."""
    is_preventive: bool = False
    """Whether its steps are taken against a violation to come, so that they may raise the loss for now."""
    objective: ObjectiveReport | None = None
    cost: CostReport | None = None
    """Where set-points were sought and generation has a price."""
    savings: tuple[Saving, ...] = ()
    """For each kind of control that had something to move."""
    saving_curve: tuple[Option, ...] = ()
    lower_bound_kw: float | None = None
    """No radial configuration that the policy allows loses less. Null where no valid bound is known."""
    restoration: Restoration | None = None
    outage: Outage | None = None
    return_actions: tuple[Action, ...] = ()
    """For a planned outage: the steps that undo it."""
    to_normal: ReturnToNormal | None = None
    protection: ProtectionSummary | None = None
    """Null where the model has no protective device."""
    data: DataReport = DataReport()
    warnings: tuple[str, ...] = ()
    solver: SolverReport
    names: dict[str, dict[str, str]] = Field({}, exclude_if=lambda names: not names)
    """By element and id, the names of the switches, generators and loads that the plan lists by id alone."""

    def label(self, element: str, element_id: str) -> str:
        """Internal. A listed element in words."""
        return label(element_id, self.names.get(element, {}).get(element_id))

    @property
    def is_order(self) -> bool:
        """Whether it is a planned outage or a return to normal, which is asked for and has no saving in view."""
        return bool(self.outage or self.to_normal)

    @property
    def beyond_normal_limits(self) -> tuple[Violation, ...]:
        """The violations that `standing_violations` does not sum up, since emergency limits allow them."""
        summed = {each.kind for each in self.standing_violations if each.level == "primary"}
        return tuple(each for each in self.violations if each.kind not in summed)


AdviceState = Literal["noted", "proposed", "accepted", "rejected", "carried_out", "superseded", "expired", "withdrawn"]


class Advice(Plan):
    """A plan issued for a network at a time, and what became of it."""

    id: str
    network: str
    created_at: datetime
    expires_at: datetime
    trigger: str
    """What started the run: `schedule`, `rest`, `mqtt`, `switch`, `fault`, `tag`, `data`, `forecast`, `model` or
    `study`."""
    state: AdviceState = "noted"
    """Act only on one that is `proposed` or `accepted`. One with no steps is `noted`."""
    state_reason: str = ""
    decided_by: str | None = None
    """Who accepted or rejected it."""
    steps_done: int = 0
    """As telemetry has confirmed them."""
    revision: int = 1
    """Counts its changes. A run that advises the same again renews the figures and `expires_at` under the same id."""
    updated_at: datetime | None = None


class WhatIf(Frozen):
    """An operator's own steps, each with its figures."""

    is_safe: bool
    problems: tuple[str, ...]
    before: Summary
    after: Summary
    open: tuple[str, ...]
    actions: tuple[Action, ...]
    violations: tuple[Violation, ...]
