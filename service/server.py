"""Start and stop the whole program."""

import gc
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
from adapters.mqtt.client import Broker
from algorithms.model import ErrorCode, Network, Problem, TiepointError
from algorithms.model.compiled import compile_network
from service.api.app import Check, create_app
from service.bridge import MqttBridge
from service.daemon import Daemon
from service.settings import Settings
from service.warmup import warm_up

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
    """All that can be wrong with the settings shows in the constructor, before anything is stored."""

    def __init__(self, settings: Settings, networks: dict[str, Network], *, keeps_mqtt_session: bool = True) -> None:
        broker = Broker.from_url(settings.mqtt.get_secret_value()) if settings.mqtt else None
        self._listener = listen(settings.host, settings.port)
        self.port: int = self._listener.getsockname()[1]
        self._networks = networks
        self._daemon = Daemon(settings)
        for network_id, network in networks.items():
            self._daemon.check_network(network_id, network)
        self._bridge = MqttBridge(self._daemon, broker, keeps_session=keeps_mqtt_session) if broker else None
        self._kernels = Check(ok=False, detail="compiling; this takes about a minute, once after each install")
        self._warming = threading.Thread(target=self._warm_up, name="warm-up", daemon=True)

    def run(self, on_stop: Callable[[], None] = lambda: None, more_routes: APIRouter | None = None) -> None:
        """Serve until SIGTERM or SIGINT."""
        gc.collect()
        gc.freeze()  # What is loaded by now lasts, and scanning it again would stall requests.
        gc.set_threshold(20_000)  # A batch of readings is thousands of objects, none of them in a cycle.
        gc.enable()
        app = create_app(self._daemon, self._checks)
        app.include_router(more_routes or APIRouter())
        config = uvicorn.Config(
            app, log_config=None, access_log=False, lifespan="off", ws="none", timeout_graceful_shutdown=_GRACE_S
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
        self._warming.start()
        self._daemon.start(self._networks)
        if self._bridge:
            self._bridge.link.start()
        log.info("listening", host=self._daemon.settings.host, port=self.port, networks=len(self._daemon.networks()))

    def _stop(self) -> bool:
        if self._bridge:
            self._bridge.link.stop_receiving()
        is_done = self._daemon.stop(0.5 if self._warming.is_alive() else _GRACE_S)
        if self._bridge:
            self._bridge.link.stop()
        log.info("stopped")
        return is_done and not self._warming.is_alive()

    def _warm_up(self) -> None:
        settings = self._daemon.settings
        try:
            networks = [*self._networks.values(), *(live.network for live in self._daemon.networks())]
            with_settings = any(
                each.generators or each.capacitors or each.transformers or not compile_network(each).is_balanced
                for each in networks
            )
            methods = (
                "ibe",
                *(
                    settings.policy_for(name, each).method
                    for name in ("", *settings.networks)
                    for each in settings.intervals_for(name)
                ),
            )
            warm_up(dict.fromkeys(methods), with_settings=with_settings)
        except Exception as error:
            log.exception("kernels failed")
            self._kernels = Check(ok=False, detail=f"failed to compile: {error}")
        else:
            log.info("kernels ready")
            self._kernels = Check(ok=True, detail="compiled")

    def _checks(self) -> dict[str, Check]:
        write_error = self._daemon.store.last_write_error
        checks = {"kernels": self._kernels, "database": Check(ok=not write_error, detail=write_error or "open")}
        if self._bridge:
            checks["mqtt"] = Check(ok=self._bridge.link.is_ready, detail=self._bridge.link.state)
        return checks


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, hurry: Callable[[], None]) -> None:
        super().__init__(config)
        self._hurry = hurry

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._hurry()  # At once, so that a request does not hold up the exit by waiting for a long search.
        super().handle_exit(sig, frame)
