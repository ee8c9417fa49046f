"""What a run may do and what it aims for."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, ValidationError, model_validator

from algorithms.model.errors import ErrorCode, TiepointError, problems_of
from algorithms.model.fields import Count, Flag, Frozen, Id, NonNegative, Positive, VoltageLimit

Method = Literal["auto", "ibe", "aga", "aga-ibe", "harmony"]
Opf = Literal["auto", "pso"]
Dispatch = Literal["auto", "chaos"]
Objective = Literal["loss", "balance", "voltage"]
Control = Literal["switches", "capacitors", "generators", "taps"]
PowerFactor = Annotated[Positive, Field(le=1)]

_BANDS = (
    ("v_min_pu", "v_max_pu"),
    ("v_target_min_pu", "v_target_max_pu"),
    ("emergency_v_min_pu", "emergency_v_max_pu"),
)


class Policy(Frozen):
    """The defaults are a study's: every control, no budget."""

    method: Method = "auto"
    objective: Objective = "loss"
    controls: tuple[Control, ...] = ("switches", "capacitors", "generators", "taps")
    max_operations: Count | None = None
    """At most this many switches opened or closed."""
    operation_cost_kw: NonNegative = 0.0
    """The saving that one operation of a remote switch must bring."""
    operation_cost_pct: Annotated[NonNegative, Field(le=100)] = 0.0
    """The same on top, as a share of the present loss. A step of a bank or a tap, and a generator's
    set-point, must bring a fifth of it."""
    manual_switches: Flag = True
    """Whether manual switches may be operated."""
    manual_operation_cost_kw: NonNegative = 0.0
    """What an operation of a manual switch must bring on top of `operation_cost_kw`."""
    locked: tuple[Id, ...] = ()
    """Devices to leave as they are, besides those locked in the model. `capacitor:7` names one kind alone."""
    step_cost_kw: NonNegative = 0.0
    """The saving that one step of a bank or a tap must bring."""
    max_daily_capacitor_operations: Count | None = None
    """Steps of each bank in any 24 hours."""
    max_daily_tap_operations: Count | None = None
    v_min_pu: VoltageLimit | None = None
    """Replaces every bus's own limit."""
    v_max_pu: VoltageLimit | None = None
    max_loading_pct: Annotated[Positive, Field(le=1000)] = 100.0
    """How much of a branch's, switch's or source's rating may be used."""
    max_unbalance_pct: Annotated[Positive, Field(le=100)] | None = None
    """A limit on negative- over positive-sequence voltage."""
    min_lagging_pf: PowerFactor | None = None
    """The lowest power factor at which a source may deliver reactive power."""
    min_leading_pf: PowerFactor | None = None
    """The lowest at which it may absorb it."""
    min_reach: Annotated[NonNegative, Field(le=100)] = 1.5
    """The least fault current in a protective device's zone, over its pickup. 0 leaves reach unchecked."""
    max_pickup_load_pct: Annotated[Positive, Field(le=100)] = 80.0
    """How much of a protective device's phase pickup the load may be, cold load included."""
    earth_fault_ohm: Annotated[NonNegative, Field(le=10_000)] = 0.0
    """The resistance of an earth fault, for the least earth fault current."""
    overload_drift_pct: Annotated[NonNegative, Field(le=10)] = 1.0
    """How far a plan may raise an existing overload on the primary, in per cent of the rating."""
    v_target_min_pu: VoltageLimit | None = None
    """Saving loss never takes a primary bus out of the band from this to `v_target_max_pu`, or further out."""
    v_target_max_pu: VoltageLimit | None = None
    emergency_v_min_pu: VoltageLimit | None = None
    """In restoration, this and the next two replace `v_min_pu`, `v_max_pu` and `max_loading_pct`."""
    emergency_v_max_pu: VoltageLimit | None = None
    emergency_loading_pct: Annotated[Positive, Field(le=1000)] | None = None
    max_loop_voltage_pu: Annotated[Positive, Field(le=2)] = 0.1
    """The difference of voltage magnitude across a switch that closes a loop."""
    max_loop_angle_deg: Annotated[Positive, Field(le=25)] = 10.0
    max_loop_loading_pct: Annotated[Positive, Field(le=1000)] | None = None
    """How much of a rating may be used while a loop is closed; by default `max_loading_pct`."""
    parallel_sources: Flag = True
    """Whether two sources of one `parallel_group` may be joined for the moment of a transfer."""
    allow_interruptions: Flag = False
    """Whether to open before closing where a loop may not be closed."""
    dispatch: Dispatch = "auto"
    """The search for the positions of banks and taps."""
    opf: Opf = "auto"
    cost_weight: NonNegative = 1.0
    """Set-points minimise this times the hourly cost of generation, plus `loss_weight` times the loss in kW."""
    loss_weight: NonNegative | None = None
    """By default 1; or 0 where every source has a cost, since that already pays for the loss."""
    min_saving_pct: Annotated[NonNegative, Field(le=100)] = 0.0
    """A plan that gains less is not advised, unless it relieves a violation."""
    min_saving_kw: NonNegative = 0.0
    hold_s: NonNegative = 0.0
    """A device that has moved is left alone for this long, unless a violation needs it."""
    max_daily_switch_operations: Count | None = None
    """Of each switch in any 24 hours, unless a violation needs more."""
    load_margin_pct: Annotated[NonNegative, Field(lt=100)] = 0.0
    """A plan must hold with this much more and less load, as well as over the recent range."""
    load_range_s: Positive = 7200.0
    """How long the recent extremes of load take to fade to a third."""
    payback_over_s: NonNegative = 0.0
    """Switching must also save on the mean load of this long a past."""
    look_ahead_s: Annotated[NonNegative, Field(le=86_400)] = 14_400.0
    """Where there is a forecast, a plan must hold across its band for this long, and pay. 0 leaves it unused."""
    faults: tuple[Id, ...] = ()
    """Branches to isolate and restore around."""
    isolate: tuple[Id, ...] = ()
    """Branches to take out for planned work. The load beyond them is moved first."""
    outage_start: AwareDatetime | None = None
    """When that work is to begin, if not now. The order is then made for the forecast load."""
    outage_end: AwareDatetime | None = None
    """Until when the order must hold across the forecast's band; by default for `look_ahead_s`."""
    to_normal: Flag = False
    """Whether to give the steps back to the normal state, in place of advice that saves loss."""
    cold_load_factor: Annotated[Positive, Field(le=10)] = 1.0
    """What a load draws when its supply comes back, as a multiple of what it drew before."""
    generators_trip: Flag = False
    """Whether generators that lose their supply are still off when it comes back."""
    restore_freely: Flag = False
    """Whether restoration, outages and returns to normal may use manual switches, and more than `max_operations`."""
    meter_error_pct: Annotated[Positive, Field(le=50)] = 1.0
    """The standard deviation of a reading of power or current."""
    voltage_error_pct: Annotated[Positive, Field(le=10)] = 0.3
    max_age_s: Positive = 900.0
    """A live measurement older than this is stale. Switch states and positions do not age."""
    min_coverage_pct: Annotated[NonNegative, Field(le=100)] = 0.0
    """Live advice leaves a feeder alone when less of its nominal load than this is freshly measured."""
    time_limit_s: Annotated[Positive, Field(le=3600)] | None = None
    """Ends the search with the best plan so far. Unless `effort` is given, a longer limit buys more effort."""
    effort: Annotated[int, Field(strict=True, ge=0, le=1_000_000)] | None = None
    """Rounds of search. `solver.effort` and `solver.seed` of an earlier plan reproduce it."""
    explain: Flag | None = None
    """Add the saving curve and the lower bound. By default yes, except for live `ibe`, whose point is speed."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for low, high in _BANDS:
            low_pu, high_pu = getattr(self, low), getattr(self, high)
            if low_pu is not None and high_pu is not None and low_pu > high_pu:
                raise ValueError(f"{low}, {low_pu}, is above {high}, {high_pu}")
        if self.isolate and self.to_normal:
            raise ValueError("isolate and to_normal are two orders; ask for one at a time")
        if (self.outage_start or self.outage_end) and not self.isolate:
            raise ValueError("outage_start and outage_end belong to a planned outage; name its branches in isolate")
        if self.outage_start and not (self.outage_end and self.outage_end > self.outage_start):
            raise ValueError("outage_start needs an outage_end that is after it")
        return self

    def overridden(self, overrides: Mapping[str, Any]) -> "Policy":
        """A copy with these fields replaced and checked. Raises `TiepointError`."""
        try:
            return Policy.model_validate({**dict(self), **overrides})
        except ValidationError as error:
            raise TiepointError(ErrorCode.INVALID_POLICY, problems_of(error, "policy")) from None
