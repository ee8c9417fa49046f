"""Describes how to reach an MQTT broker, with credentials and TLS, and matches topics against filters."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from algorithms.model import ErrorCode, Problem, TiepointError


@dataclass(frozen=True)
class Broker:
    """The address of an MQTT broker and the credentials for it."""

    host: str
    port: int
    uses_tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)
    """By default, the system's authorities are trusted."""
    is_version_5: bool = False

    @classmethod
    def from_url(cls, url: str) -> "Broker":
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
            if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or not host.encode("idna"):
                raise ValueError
        except ValueError:
            problem = Problem(
                "should be a URL such as mqtt://127.0.0.1:1883 or mqtts://user:password@host", field="mqtt"
            )
            raise TiepointError(ErrorCode.INVALID_SETTINGS, problem) from None
        uses_tls = parts.scheme == "mqtts"
        username, password = (part and unquote(part) for part in (parts.username, parts.password))
        return cls(host, port or (8883 if uses_tls else 1883), uses_tls, username, password)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    def no_passphrase() -> str:
        raise OSError("the key is encrypted")  # OpenSSL would ask at the terminal.

    setting, files = "mqtt_ca_file", str(ca_file)
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            setting, files = "mqtt_cert_file", f"{cert_file} with its key"
            context.load_cert_chain(cert_file, key_file, no_passphrase)
    except OSError as error:
        problem = Problem(f"cannot use {files}, in PEM: {error.strerror or error}", field=setting)
        raise TiepointError(ErrorCode.INVALID_SETTINGS, problem) from None
    return context


def is_topic_filter(text: str) -> bool:
    levels = text.split("/")
    are_whole = all(level in ("+", "#") or not {"+", "#"} & set(level) for level in levels)
    return 0 < len(text) <= 1000 and text.isprintable() and are_whole and "#" not in levels[:-1]


def matches(topic_filter: str, topic: str) -> bool:
    """Given a filter for `topic`, whether the first covers all that the second does."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(
        each == level or (each == "+" and level != "#") for each, level in zip(wanted, levels, strict=True)
    )
