"""The daemon's settings. A flag beats the environment, which beats the TOML file, which beats the default."""

import functools
import ipaddress
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, SecretStr, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from adapters.formats.text import read_toml
from algorithms.model import ErrorCode, Policy, Problem, TiepointError
from algorithms.model.errors import problems_of

# An operator acts on live advice, so by default it is short, needs no crew, and is worth the trouble.
CAUTIOUS_POLICY = Policy(
    max_operations=6,
    manual_switches=False,
    min_saving_pct=1.0,
    min_saving_kw=0.2,
    operation_cost_pct=0.2,
    hold_s=3600.0,
    max_daily_switch_operations=4,
    max_daily_capacitor_operations=12,
    max_daily_tap_operations=30,
    load_margin_pct=10.0,
    payback_over_s=86_400.0,
    min_coverage_pct=50.0,
    cold_load_factor=1.2,
    generators_trip=True,
    restore_freely=True,
)

MIN_TOKEN_LENGTH = 16

Seconds = Annotated[float, Field(ge=0.05, le=1e8, allow_inf_nan=False)]
PolicyFields = dict[str, Any]


class ScheduleSettings(BaseModel):
    """Runs beside the main ones, usually more often and with fewer controls."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    interval_s: Seconds
    policy: PolicyFields = {}


Schedules = dict[Annotated[str, Field(min_length=1)], ScheduleSettings]


class NetworkSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    path: str | None = None
    interval_s: Seconds | None = None
    policy: PolicyFields = {}
    schedules: Schedules = {}


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="TIEPOINT_", env_nested_delimiter="__", env_ignore_empty=True, extra="forbid", frozen=True
    )

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8080
    token: SecretStr | None = None
    db: str = "sqlite:///tiepoint.db"
    mqtt: SecretStr | None = None
    mqtt_client_id: Annotated[str, Field(min_length=1, max_length=200)] = "tiepoint"
    interval_s: Seconds = 60.0
    settle_s: Annotated[float, Field(ge=0, le=3600)] = 1.0
    advice_lifetime_s: Seconds = 900.0
    max_clock_skew_s: Seconds = 60.0
    max_message_bytes: Annotated[int, Field(ge=1024)] = 8 * 2**20
    max_model_bytes: Annotated[int, Field(ge=1024)] = 64 * 2**20
    workers: Annotated[int, Field(ge=1, le=256)] = 2
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] = "json"
    policy: PolicyFields = {}
    schedules: Schedules = {}
    networks: dict[str, NetworkSettings] = {}

    _policies: dict[tuple[str, str], Policy] = PrivateAttr(default_factory=dict)

    def policy_for(self, network_id: str, schedule: str = "") -> Policy:
        key = (network_id if network_id in self.networks else "", schedule)
        if key not in self._policies:
            own = self.networks.get(network_id, NetworkSettings())
            layers = [
                self.policy,
                own.policy,
                *([(self.schedules | own.schedules)[schedule].policy] if schedule else []),
            ]
            self._policies[key] = functools.reduce(with_overrides, map(_typed, layers), CAUTIOUS_POLICY)
        return self._policies[key]

    def intervals_for(self, network_id: str) -> dict[str, float]:
        """By schedule. The main one has no name."""
        own = self.networks.get(network_id, NetworkSettings())
        return {"": own.interval_s or self.interval_s} | {
            name: each.interval_s for name, each in (self.schedules | own.schedules).items()
        }


def with_overrides(policy: Policy, overrides: PolicyFields) -> Policy:
    """Locks add up: a request that names one switch must not free those that the settings lock."""
    changed = policy.overridden(overrides)
    return changed.model_copy(update={"locked": tuple(dict.fromkeys(policy.locked + changed.locked))})


def _typed(fields: PolicyFields) -> PolicyFields:
    """The environment has only text, and TOML has no null, so numbers, booleans and "none" may come as words."""

    def typed(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.lower() in ("none", "null"):
            return None
        try:
            return tomllib.loads(f"value = {value.lower() if value.isalpha() else value}")["value"]
        except tomllib.TOMLDecodeError:
            return value

    return {name: typed(value) for name, value in fields.items()}


def load_settings(config: Path | None, flags: dict[str, Any]) -> Settings:
    """`flags` that are None were not given."""
    try:
        given = {name: value for name, value in flags.items() if value is not None}
        settings = Settings(
            **_merged(_merged(_read_toml(config) if config else {}, EnvSettingsSource(Settings)()), given)
        )
        for network_id in ("", *settings.networks):
            for schedule in settings.intervals_for(network_id):
                settings.policy_for(network_id, schedule)
    except ValidationError as error:
        raise TiepointError(ErrorCode.INVALID_SETTINGS, problems_of(error, "settings", show_value=False)) from None
    except SettingsError as error:
        raise TiepointError(ErrorCode.INVALID_SETTINGS, f"the environment: {error}") from None
    if settings.token is not None and len(settings.token.get_secret_value()) < MIN_TOKEN_LENGTH:
        raise TiepointError(
            ErrorCode.INVALID_SETTINGS, Problem(f"needs {MIN_TOKEN_LENGTH} characters or more", field="token")
        )
    if settings.token is None and not _is_loopback(settings.host):
        message = f"{settings.host!r} is not a loopback address, so it needs a token; set TIEPOINT_TOKEN"
        raise TiepointError(ErrorCode.INVALID_SETTINGS, Problem(message, field="host"))
    return settings


def _read_toml(path: Path) -> dict[str, Any]:
    document = read_toml(path, ErrorCode.INVALID_SETTINGS)
    networks = document.get("networks")
    for network in networks.values() if isinstance(networks, dict) else ():
        # A path counts from the settings file. A name that is not there is left for the bundled examples.
        if (
            isinstance(network, dict)
            and isinstance(network.get("path"), str)
            and (path.parent / network["path"]).exists()
        ):
            network["path"] = str(path.parent / network["path"])
    return document


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    return base | {
        name: _merged(base[name], value) if isinstance(value, dict) and isinstance(base.get(name), dict) else value
        for name, value in over.items()
    }


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
