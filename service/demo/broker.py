"""An embedded MQTT broker on loopback. It keeps nothing on disk, so it suits only the demo."""

import asyncio
import logging
import threading

from adapters.mqtt.broker import Broker
from algorithms.model import ErrorCode, TiepointError
from service.server import listen

_HOST = "127.0.0.1"


def start_broker(port: int) -> Broker:
    """It runs until the process ends."""
    try:
        import amqtt.broker
    except ImportError:
        message = 'the demo needs its embedded broker: in a checkout, run `make demo` or `pip install ".[demo]"`'
        raise TiepointError(ErrorCode.UNSUPPORTED, message) from None
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    with listen(_HOST, port) as probe:
        port = probe.getsockname()[1]
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }

    async def start() -> None:
        await amqtt.broker.Broker(config).start()

    loop = asyncio.new_event_loop()
    loop.run_until_complete(start())
    threading.Thread(target=loop.run_forever, name="broker", daemon=True).start()
    return Broker(_HOST, port)
