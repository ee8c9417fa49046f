"""Puts the daemon, its REST server and its MQTT bridge together, and starts and stops them in order."""

import functools
import logging
import os
import signal
import socket
import threading
from collections.abc import Callable, Sequence
from types import FrameType

import structlog
import uvicorn
from fastapi import APIRouter

from adapters.formats import load_network, network_name
from adapters.mqtt.point_map import load_point_map
from algorithms.model import ErrorCode, Network, Problem, TiepointError
from service.api.app import create_app
from service.daemon import Daemon
from service.operations.access import Keyring, is_loopback
from service.operations.health import Check, Health
from service.operations.interpreter import tune_interpreter
from service.operations.leadership import Leadership
from service.operations.settings import Settings
from service.runs.precompile import Precompiler
from service.runs.warmup import PARTS, has_settings, parts_for, warm_up
from service.runs.worker_start import prepare_worker
from service.scada.bridge import MqttBridge
from service.scada.point_mapper import PointMapper

log = structlog.get_logger()

_GRACE_S = 4


def load_networks(settings: Settings, sources: Sequence[str]) -> dict[str, Network]:
    """Those named in the settings, and those given by flag, which win."""
    by_flag = {network_name(source): source for source in sources}
    if len(by_flag) < len(set(sources)):
        raise TiepointError(
            ErrorCode.INVALID_SETTINGS, Problem("two networks would have the same name", field="--network")
        )
    networks = {}
    for name, source in ({name: each.path for name, each in settings.networks.items() if each.path} | by_flag).items():
        loaded = load_network(source)
        networks[name] = loaded.network
        for warning in loaded.warnings:
            log.warning("network file", network=name, warning=warning)
    return networks


def _check_point_maps(settings: Settings, networks: dict[str, Network]) -> None:
    for name, own in settings.networks.items():
        if own.point_map and name in networks:
            for warning in load_point_map(own.point_map, networks[name]).warnings:
                log.warning("point map", network=name, warning=warning)


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise TiepointError(ErrorCode.INVALID_SETTINGS, f"cannot listen on {host} port {port}: {reason}") from None
    # Accepted sockets inherit this. Without it, each answer's body waits 40 ms for its header to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Service:
    """The running program: the daemon with its listener, leadership, health checks and MQTT bridge.

    All that can be wrong with the settings shows in the constructor, before anything is stored.
    """

    def __init__(
        self,
        settings: Settings,
        networks: dict[str, Network],
        *,
        keeps_mqtt_session: bool = True,
        on_compiling: Callable[[str], None] = lambda progress: log.info("compiling", progress=progress),
    ) -> None:
        for warning in settings.warnings:
            log.warning("settings file", warning=warning)
        self._broker, self._keeps_mqtt_session = settings.broker(), keeps_mqtt_session
        _check_point_maps(settings, networks)
        self._daemon = daemon = Daemon(settings, has_processes=settings.worker_processes)
        self._keyring = Keyring(daemon.store.database, settings.admin_token(), settings.viewer_token())
        if not self._keyring.is_on and not is_loopback(settings.host):
            message = f"{settings.host!r} is not a loopback address, so it needs a token: run `tiepoint token create`"
            raise TiepointError(ErrorCode.INVALID_SETTINGS, Problem(f"{message}, or set TIEPOINT_TOKEN", field="host"))
        for network_id, network in networks.items():
            daemon.check_network(network_id, network)
        self._listener = listen(settings.host, settings.port)
        self.port: int = self._listener.getsockname()[1]
        self._networks, self._mapper = networks, PointMapper(daemon)
        self._bridge: MqttBridge | None = None
        self._leadership = Leadership(daemon, self._take_over, self._stand_down)
        self._health = Health(daemon, self._leadership, lambda: bridge.health() if (bridge := self._bridge) else {})
        self._warming = threading.Thread(target=self._warm_up, name="warm-up", daemon=True)
        self._precompiler, self._on_compiling = Precompiler(), on_compiling

    def run(self, on_stop: Callable[[], None] = lambda: None, more_routes: APIRouter | None = None) -> None:
        """Serve until SIGTERM or SIGINT."""
        tune_interpreter(self._daemon.stopping)
        app = create_app(self._daemon, self._mapper, self._keyring, self._health, more_routes or APIRouter())
        config = uvicorn.Config(
            app,
            log_config=None,
            proxy_headers=False,
            server_header=False,
            access_log=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=_GRACE_S,
        )
        server = _Server(config, self._daemon.hurry)
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            # Uvicorn raises the signal again when it is done. The default handler would then skip the steps below.
            signal.signal(stop_signal, server.handle_exit)
        try:
            self._start()
            server.run([self._listener])
        finally:
            on_stop()
            is_done = self._stop()
        if not is_done:
            # A compilation cannot be interrupted. All is stored by now, so there is no need to wait for it.
            logging.shutdown()
            os._exit(0)

    def _start(self) -> None:
        self._daemon.runs.may_start.clear()
        self._leadership.start()
        self._warming.start()
        log.info("listening", host=self._daemon.settings.host, port=self.port)

    def _take_over(self) -> None:
        self._daemon.activate(self._networks)
        self._networks = {}  # Files count once. After an outage, a model stored since must not be replaced.
        if broker := self._broker:
            lease, keeps_session = self._leadership.lease, self._keeps_mqtt_session
            self._bridge = MqttBridge(
                self._daemon, self._mapper, broker, lambda: lease.is_held, keeps_session=keeps_session
            )
            self._bridge.start()

    def _stand_down(self, why: str) -> None:
        self._daemon.deactivate(why)
        bridge, self._bridge = self._bridge, None
        if bridge:
            bridge.stop()

    def _stop(self) -> bool:
        self._precompiler.stop()
        self._leadership.stop_following()
        if self._bridge:
            self._bridge.stop_receiving()
        is_done = self._daemon.stop(0.5 if self._warming.is_alive() else _GRACE_S)
        if self._bridge:
            self._bridge.stop()
        self._daemon.deactivate("the daemon is stopping")
        self._leadership.release()
        self._daemon.store.close()
        log.info("stopped")
        return is_done and not self._warming.is_alive()

    def _warm_up(self) -> None:
        settings = self._daemon.settings
        try:
            is_standby = bool(self._daemon.why_inactive)  # It cannot know what it will need.
            networks = [] if is_standby else [live.network for live in self._daemon.networks()]
            with_settings = is_standby or any(map(has_settings, networks))
            methods = (
                "ibe",
                *(
                    settings.policy_for(name, each).method
                    for name in ("", *settings.networks)
                    for each in settings.intervals_for(name)
                ),
            )
            self._precompiler.run(parts_for(methods, with_settings=with_settings), self._tell_compiling, later=PARTS)
            if self._daemon.stopping.is_set():
                return
            load_kernels = functools.partial(warm_up, methods, with_settings=with_settings)
            self._start_runs(load_kernels)
            load_kernels()
        except Exception as error:
            self._start_runs(None)
            log.exception("kernels failed")
            self._health.kernels = Check(ok=False, detail=f"failed to compile: {error}")
        else:
            log.info("kernels ready")
            self._health.kernels = Check(ok=True, detail="compiled")

    def _start_runs(self, load_kernels: Callable[[], None] | None) -> None:
        """Not before the kernels are in their cache, or each worker would compile them for itself."""
        runs, settings = self._daemon.runs, self._daemon.settings
        if not runs.may_start.is_set():
            runs.solver.start(functools.partial(prepare_worker, settings.log_level, settings.log_format, load_kernels))
            runs.may_start.set()

    def _tell_compiling(self, progress: str) -> None:
        self._health.kernels = Check(ok=False, detail=progress)
        self._on_compiling(progress)


class _Server(uvicorn.Server):
    """A Uvicorn server that also cuts the searches short when it is told to exit."""

    def __init__(self, config: uvicorn.Config, hurry: Callable[[], None]) -> None:
        super().__init__(config)
        self._hurry = hurry

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._hurry()  # At once, so that a request does not hold up the exit by waiting for a long search.
        super().handle_exit(sig, frame)
