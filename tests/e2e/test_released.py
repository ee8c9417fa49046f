"""Every function, field, flag, route, setting and metric that has been released is still there."""

import importlib
import inspect
import json
from pathlib import Path

import typer

from service.cli.main import app
from service.operations.settings import Settings

# Add to it at each release, and never remove from it.
RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
MODULES = ("algorithms.advise", "algorithms.model", "algorithms.planning", "algorithms.powerflow", "adapters.formats")


def python_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            member = getattr(module, name)
            is_function = inspect.isfunction(member)
            parts = inspect.signature(member).parameters if is_function else getattr(member, "model_fields", ())
            yield f"{module.__name__}.{name}", list(parts)


def commands(path, command):
    yield path, [flag for each in command.params for flag in each.opts]
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{path} {name}", inner)


def served(http):
    for path, methods in http.get("/openapi.json").json()["paths"].items():
        for method, operation in methods.items():
            yield f"{method.upper()} {path}", [each["name"] for each in operation.get("parameters", ())]
    kinds = (line.split()[2] for line in http.get("/metrics").text.splitlines() if line.startswith("# TYPE"))
    yield "metrics", [name for name in kinds if name.startswith("tiepoint_")]


def public_names(http):
    names = (*python_names(), *commands("tiepoint", typer.main.get_command(app)), *served(http))
    return dict(names, settings=list(Settings.model_fields))


def test_nothing_that_was_released_is_gone(serve):
    present = public_names(serve().http)
    assert RELEASED.keys() - present.keys() == set()
    assert [(name, part) for name, parts in RELEASED.items() for part in parts if part not in present[name]] == []
