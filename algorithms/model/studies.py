"""The inputs and results of the two planning studies: capacitor placement and feeder routing."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from algorithms.model.errors import ErrorCode, TiepointError, problems_of
from algorithms.model.fields import Count, Flag, Frozen, Id, NonNegative, Positive, VoltageLimit
from algorithms.model.policy import Policy
from algorithms.model.results import Summary, Violation

PlacementMethod = Literal["auto", "chaos"]
RoutingObjective = Literal["investment", "loss", "combined"]

_HOURS_IN_A_LEAP_YEAR = 8784
_PAPERS_LEVELS = ((0.3, 1000), (0.6, 6760), (1.1, 1000))


class _Study(Frozen):
    v_min_pu: VoltageLimit | None = None
    """Replaces every bus's own limit, which is 0.90 unless the model says otherwise."""
    v_max_pu: VoltageLimit | None = None
    max_loading_pct: Annotated[Positive, Field(le=1000)] = 100.0
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0

    @model_validator(mode="after")
    def _check_voltage_band(self) -> Self:
        if self.v_min_pu is not None and self.v_max_pu is not None and self.v_min_pu > self.v_max_pu:
            raise ValueError(f"v_min_pu, {self.v_min_pu}, is above v_max_pu, {self.v_max_pu}")
        return self

    @classmethod
    def parse(cls, document: object) -> Self:
        """Validate plain data. Raises `TiepointError`."""
        if not isinstance(document, Mapping):
            raise TiepointError(ErrorCode.INVALID_STUDY, "a study should be an object of named fields")
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise TiepointError(ErrorCode.INVALID_STUDY, problems_of(error, "study")) from None

    def limits(self, **more: Any) -> Policy:
        """Internal. The study's voltage and loading limits as a policy."""
        return Policy(v_min_pu=self.v_min_pu, v_max_pu=self.v_max_pu, max_loading_pct=self.max_loading_pct, **more)


class LoadLevel(Frozen):
    load: Annotated[NonNegative, Field(le=10)]
    """A multiple of the model's loads."""
    hours: NonNegative
    generation: Annotated[NonNegative, Field(le=10)] = 1.0
    energy_cost_per_kwh: NonNegative | None = None


class PlacementStudy(_Study):
    """The defaults are those of Rhee, Kim and Lee (2008)."""

    method: PlacementMethod = "auto"
    levels: tuple[LoadLevel, ...] = Field(
        default_factory=lambda: tuple(LoadLevel(load=load, hours=hours) for load, hours in _PAPERS_LEVELS),
        min_length=1,
        max_length=48,
    )
    energy_cost_per_kwh: NonNegative = 0.06
    site_cost: NonNegative = 1000.0
    step_kvar: Annotated[Positive, Field(ge=0.1)] = 50.0
    step_cost: NonNegative = 3.0
    annual_share: Annotated[Positive, Field(le=1)] = 1.0
    """How much of the investment counts toward one year's cost."""
    banks: Literal["fixed", "switched"] = "fixed"
    """A fixed bank gives the same kvar at every level."""
    candidates: Annotated[tuple[Id, ...], Field(min_length=1)] | None = None
    """Buses; by default all."""
    max_sites: Count | None = None
    max_site_kvar: Positive | None = None

    def limits(self, **more: Any) -> Policy:
        """Internal. No bank changes a fault current, so a short reach must not stand in the way of a placement."""
        return super().limits(min_reach=0.0, **more)

    @model_validator(mode="after")
    def _check_year(self) -> Self:
        if not 0 < (hours := sum(level.hours for level in self.levels)) <= _HOURS_IN_A_LEAP_YEAR:
            raise ValueError(f"the levels last {hours:,g} hours, and should last at most a year and more than none")
        if self.max_site_kvar is not None and self.max_site_kvar < self.step_kvar:
            raise ValueError(f"max_site_kvar, {self.max_site_kvar:g}, is less than one step of {self.step_kvar:g}")
        return self


class RoutingStudy(_Study):
    objective: RoutingObjective = "combined"
    existing_free: Flag = False
    """Whether the branches that are closed in the model cost nothing."""
    time_limit_s: Annotated[Positive, Field(le=86_400)] | None = None


class ProfilePoint(Frozen):
    bus: str
    before_pu: float | None
    after_pu: float


class Progress(Frozen):
    load_flows: int
    best: float


class StudyResult(Frozen):
    status: Literal["found", "no_change", "infeasible"]
    reason: str
    violations: tuple[Violation, ...] = ()
    """Of the least bad plan, if the study cannot be met."""
    warnings: tuple[str, ...] = ()
    profile: tuple[ProfilePoint, ...]
    """For a placement, at the level with the lowest voltage."""
    convergence: tuple[Progress, ...]
    seconds: float
    seed: int


class Placement(Frozen):
    bus: str
    kvar: float
    kvar_by_level: tuple[float, ...]


class LevelResult(Frozen):
    load: float
    hours: float
    before: Summary
    after: Summary


class PlacementResult(StudyResult):
    method: PlacementMethod
    placements: tuple[Placement, ...]
    annual_cost: float
    annual_cost_before: float
    investment: float
    payback_years: float | None
    """The investment over a year's saving of energy; null where there is no such saving."""
    levels: tuple[LevelResult, ...]


class RoutingResult(StudyResult):
    objective: RoutingObjective
    built: tuple[str, ...]
    open: tuple[str, ...]
    """The candidates that are left out."""
    cost: float
    loss_kw: float
    summary: Summary
    least_cost: float | None = None
    """With `least_loss_kw`, what the combined objective divides by."""
    least_loss_kw: float | None = None
