"""Internal. The bundled networks."""

from pathlib import Path

from adapters.formats.examples.town import build_town
from adapters.formats.native import from_document
from adapters.formats.text import parse_json
from algorithms.model import Network

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return [*sorted(path.stem for path in _FOLDER.glob("*.json")), "demo"]


def load_example(name: str) -> Network:
    return build_town() if name == "demo" else from_document(parse_json((_FOLDER / f"{name}.json").read_bytes()))
