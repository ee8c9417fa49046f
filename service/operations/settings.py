"""Loads the daemon's settings. A flag beats the environment, which beats the TOML file, which beats the default."""

import functools
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    SecretStr,
    ValidationError,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from adapters.formats.kinds import Kind, reads
from adapters.formats.text import read_text, read_toml
from adapters.mqtt.broker import Broker, is_topic_filter, tls_context
from adapters.store.database import parse_address
from algorithms.model import ErrorCode, Policy, Problem, TiepointError
from algorithms.model.errors import problems_of

# An operator acts on live advice, so by default it is short, needs no crew, and is worth the trouble.
CAUTIOUS_POLICY = Policy(
    max_operations=6,
    manual_switches=False,
    min_saving_pct=1.0,
    min_saving_kw=0.2,
    operation_cost_pct=0.2,
    v_target_min_pu=0.95,
    v_target_max_pu=1.05,
    hold_s=3600.0,
    max_daily_switch_operations=4,
    max_daily_capacitor_operations=12,
    max_daily_tap_operations=30,
    load_margin_pct=10.0,
    load_range_s=259_200.0,  # Three days, so that last evening's peak is still nearly whole when the next is near.
    payback_over_s=86_400.0,
    min_coverage_pct=50.0,
    cold_load_factor=1.2,
    generators_trip=True,
    restore_freely=True,
)

MIN_TOKEN_LENGTH = 16

Seconds = Annotated[float, Field(ge=0.05, le=1e8, allow_inf_nan=False)]
PolicyFields = dict[str, Any]


def _checked_filter(text: str) -> str:
    if not is_topic_filter(text):
        raise ValueError("should be an MQTT topic filter such as scada/#")
    return text


def _checked_time_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("should be the name of a time zone, such as Europe/Amsterdam") from None


TimeZone = Annotated[str, AfterValidator(_checked_time_zone)]


def _none_if_spelt(value: Any) -> Any:
    return None if isinstance(value, str) and value.lower() in ("none", "null") else value


class ScheduleSettings(BaseModel):
    """Sets up an extra schedule of runs beside the main one, usually more often and with fewer controls."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    interval_s: Seconds
    policy: PolicyFields = {}


Schedules = dict[Annotated[str, Field(min_length=1)], ScheduleSettings]


class NetworkSettings(BaseModel):
    """Gives one network its files, and its own interval, policy and schedules."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: str | None = None
    point_map: Path | None = None
    interval_s: Seconds | None = None
    time_zone: TimeZone | None = None
    policy: PolicyFields = {}
    schedules: Schedules = {}


class Settings(BaseSettings):
    """Holds every setting of the daemon, and works out each network's policy and intervals from them."""

    model_config = SettingsConfigDict(
        env_prefix="TIEPOINT_", env_nested_delimiter="__", env_ignore_empty=True, extra="forbid", frozen=True
    )

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8080
    token: SecretStr | None = None
    token_file: Path | None = None
    viewer_token_file: Path | None = None
    db: Annotated[str, Field(repr=False)] = "sqlite:///tiepoint.db"
    db_password_file: Path | None = None
    retention_days: Annotated[Annotated[float, Field(gt=0, le=36_500)] | None, BeforeValidator(_none_if_spelt)] = 90.0
    history_step_s: Annotated[int, Field(ge=1, le=86_400)] = 900
    time_zone: TimeZone = "UTC"
    mqtt: SecretStr | None = None
    mqtt_client_id: Annotated[str, Field(min_length=1, max_length=200)] = "tiepoint"
    mqtt_version: Annotated[Literal["3.1.1", "5"], BeforeValidator(str)] = "3.1.1"
    mqtt_username: str | None = None
    mqtt_password_file: Path | None = None
    mqtt_ca_file: Path | None = None
    mqtt_cert_file: Path | None = None
    mqtt_key_file: Path | None = None
    scada_topics: tuple[Annotated[str, AfterValidator(_checked_filter)], ...] = ()
    sparkplug_host_id: Annotated[str, Field(pattern=r"^[^/+#\x00-\x1f]{1,100}$")] | None = None
    flat_topics: bool = False
    interval_s: Seconds = 60.0
    settle_s: Annotated[float, Field(ge=0, le=3600)] = 1.0
    fault_settle_s: Annotated[float, Field(ge=0, le=3600)] = 10.0
    advice_lifetime_s: Seconds = 900.0
    max_clock_skew_s: Seconds = 60.0
    max_message_bytes: Annotated[int, Field(ge=1024)] = 8 * 2**20
    max_model_bytes: Annotated[int, Field(ge=1024)] = 64 * 2**20
    max_requests_per_s: Annotated[float, Field(ge=1, le=1e6)] = 1000.0
    max_networks: Annotated[int, Field(ge=1)] = 10_000
    workers: Annotated[int, Field(ge=1, le=256)] = 2
    worker_processes: bool = True
    dask: Annotated[str, Field(pattern=r"^(tcp|tls)://\S+:\d+$")] | None = None
    run_timeout_s: Seconds = 120.0
    max_reuse_s: Annotated[float, Field(ge=0, le=86_400)] = 900.0
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] = "json"
    policy: PolicyFields = {}
    schedules: Schedules = {}
    networks: dict[str, NetworkSettings] = {}

    _policies: dict[tuple[str, str], Policy] = PrivateAttr(default_factory=dict)
    _warnings: tuple[str, ...] = ()
    _is_db_unplaced: bool = False

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings

    @property
    def is_db_unplaced(self) -> bool:
        """Whether the file's `db` is nowhere to be found, and its place depends on where the daemon is started."""
        return self._is_db_unplaced

    def admin_token(self) -> str | None:
        given = self.token.get_secret_value() if self.token else None
        return _checked_token("token", _read_secret(self.token_file) or given)

    def viewer_token(self) -> str | None:
        token = _checked_token("viewer_token_file", _read_secret(self.viewer_token_file))
        if token and token == self.admin_token():
            raise _refused("viewer_token_file", "should not hold the admin's token")
        return token

    def db_password(self) -> str | None:
        return _read_secret(self.db_password_file)

    def broker(self) -> Broker | None:
        if not self.mqtt:
            for name in (each for each in ("scada_topics", "sparkplug_host_id", "flat_topics") if getattr(self, each)):
                raise _refused(name, "needs a broker; set mqtt")
            return None
        broker = Broker.from_url(self.mqtt.get_secret_value())
        if (self.mqtt_ca_file or self.mqtt_cert_file) and not broker.uses_tls:
            raise _refused("mqtt", "should start with mqtts:// for the certificates to be used")
        if self.mqtt_key_file and not self.mqtt_cert_file:
            raise _refused("mqtt_key_file", "needs mqtt_cert_file")
        if self.mqtt_password_file and not (self.mqtt_username or broker.username):
            raise _refused("mqtt_password_file", "needs mqtt_username")
        return replace(
            broker,
            username=self.mqtt_username or broker.username,
            password=_read_secret(self.mqtt_password_file) or broker.password,
            tls=tls_context(self.mqtt_ca_file, self.mqtt_cert_file, self.mqtt_key_file) if broker.uses_tls else None,
            is_version_5=self.mqtt_version == "5",
        )

    def policy_for(self, network_id: str, schedule: str = "") -> Policy:
        key = (network_id if network_id in self.networks else "", schedule)
        if key not in self._policies:
            own = self.networks.get(network_id, NetworkSettings())
            layers = [
                self.policy,
                own.policy,
                *([(self.schedules | own.schedules)[schedule].policy] if schedule else []),
            ]
            policy = functools.reduce(with_overrides, map(_typed, layers), CAUTIOUS_POLICY)
            if policy.isolate or policy.to_normal:
                raise _refused("policy", "isolate and to_normal are for a request, and cannot be set for every run")
            self._policies[key] = policy
        return self._policies[key]

    def time_zone_for(self, network_id: str) -> str:
        return self.networks.get(network_id, NetworkSettings()).time_zone or self.time_zone

    def intervals_for(self, network_id: str) -> dict[str, float]:
        """By schedule. The main one has no name."""
        own = self.networks.get(network_id, NetworkSettings())
        return {"": own.interval_s or self.interval_s} | {
            name: each.interval_s for name, each in (self.schedules | own.schedules).items()
        }


def _refused(setting: str, message: str) -> TiepointError:
    return TiepointError(ErrorCode.INVALID_SETTINGS, Problem(message, field=setting))


def _checked_token(setting: str, token: str | None) -> str | None:
    if token is not None and len(token) < MIN_TOKEN_LENGTH:
        raise _refused(setting, f"needs {MIN_TOKEN_LENGTH} characters or more")
    return token


def _read_secret(path: Path | None) -> str | None:
    if path is None:
        return None
    if not (secret := read_text(path, []).strip("\n")) or "\n" in secret:
        raise TiepointError(ErrorCode.INVALID_SETTINGS, Problem("should hold one line: the secret", file=str(path)))
    return secret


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


@reads(Kind.SETTINGS)
def load_settings(config: Path | None, flags: dict[str, Any]) -> Settings:
    """`flags` that are None were not given."""
    warnings: list[str] = []
    try:
        given = {name: value for name, value in flags.items() if value is not None}
        over_file = _merged(EnvSettingsSource(Settings)(), given)
        settings = Settings(**_merged(_read_toml(config, warnings) if config else {}, over_file))
        if config and "db" not in over_file:
            settings = _with_database_of(config, settings, warnings)
        for network_id in ("", *settings.networks):
            for schedule in settings.intervals_for(network_id):
                settings.policy_for(network_id, schedule)
    except ValidationError as error:
        raise TiepointError(ErrorCode.INVALID_SETTINGS, problems_of(error, "settings", show_value=False)) from None
    except SettingsError as error:
        raise TiepointError(ErrorCode.INVALID_SETTINGS, f"the environment: {error}") from None
    settings.admin_token()
    settings._warnings = tuple(warnings)
    return settings


def _with_database_of(config: Path, settings: Settings, warnings: list[str]) -> Settings:
    """A relative SQLite file counts from the working directory, or if it is not there, from beside the settings."""
    address = parse_address(settings.db)
    if address.get_backend_name() != "sqlite":
        return settings
    here, beside = Path(address.database or "").resolve(), (config.parent / (address.database or "")).resolve()
    if here == beside:
        return settings
    if not here.exists() and beside.exists():
        return settings.model_copy(update={"db": str(beside)})
    if beside.exists():
        warnings.append(f"{config}: db is taken to be {here}, though there is also {beside}; write its whole path")
    settings._is_db_unplaced = not here.exists()
    return settings


def _read_toml(path: Path, warnings: list[str]) -> dict[str, Any]:
    """Paths count from the settings file."""
    document = read_toml(path, ErrorCode.INVALID_SETTINGS, warnings)
    if not document:
        warnings.append(f"{path}: sets nothing, so the defaults apply")
    networks = document.get("networks")
    own = [each for each in networks.values() if isinstance(each, dict)] if isinstance(networks, dict) else []
    files = [name for name in Settings.model_fields if name.endswith("_file")]
    for table, names in ((document, files), *((each, ("path", "point_map")) for each in own)):
        for name in (each for each in names if isinstance(table.get(each), str)):
            if not table[name].isprintable():
                raise _refused(name, "has a control character; write a path with backslashes in 'single quotes'")
            # A model that is not there is left for the bundled examples.
            if name != "path" or (path.parent / table[name]).exists():
                table[name] = str(path.parent / table[name])
    return document


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    return base | {
        name: _merged(base[name], value) if isinstance(value, dict) and isinstance(base.get(name), dict) else value
        for name, value in over.items()
    }
