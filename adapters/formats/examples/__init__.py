"""Internal. The bundled networks."""

from pathlib import Path

from adapters.formats.examples.town import build_town
from adapters.formats.native import read_native
from algorithms.model import Network

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return [*sorted(path.stem for path in _FOLDER.glob("*.json")), "demo"]


def load_example(name: str) -> Network:
    return build_town() if name == "demo" else read_native(_FOLDER / f"{name}.json").network
