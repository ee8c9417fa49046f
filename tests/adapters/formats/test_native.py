import json
from pathlib import Path

import jsonschema
import pytest

from adapters.formats import example_names, load_network, network_schema, save_network
from algorithms.model import ErrorCode, TiepointError
from tests.support.networks import ROOT, load, random_network

FROZEN = Path(__file__).parents[1] / "frozen"


@pytest.mark.parametrize("source", [*example_names(), 1, 2, 3])
def test_a_saved_network_fits_the_schema_and_reads_back_whole(tmp_path, source):
    network = load(source) if isinstance(source, str) else random_network(source, rich=True)
    save_network(network, tmp_path / "out.json")
    jsonschema.validate(json.loads((tmp_path / "out.json").read_text()), network_schema())
    assert load_network(tmp_path / "out.json").network == network
    assert [path.name for path in tmp_path.iterdir()] == ["out.json"]


def test_the_published_schema_is_current():
    """Refresh it with `tiepoint schema > docs/network.schema.json`."""
    assert json.loads((ROOT / "docs" / "network.schema.json").read_text()) == network_schema()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_of_each_version_opens_whole(version):
    stored = json.loads((FROZEN / f"network-v{version}.json").read_text())
    read = load_network(FROZEN / f"network-v{version}.json").network.model_dump(mode="json", exclude_unset=True)
    assert read | {"format": "tiepoint-network", "version": version} == stored


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        ('{"format": "tiepoint-network",\n "version": }', ErrorCode.INVALID_JSON, "line 2"),
        ("[" * 100_000, ErrorCode.INVALID_JSON, "recursion"),
        ("[]", ErrorCode.INVALID_NETWORK, "object"),
        ('{"buses": []}', ErrorCode.INVALID_NETWORK, "field format"),
        ('{"format": "tiepoint-network", "version": 99}', ErrorCode.UNSUPPORTED, "upgrade"),
        (
            '{"format": "tiepoint-network", "version": 1, "sources": [], "buses": [{"id": "a", "kv": NaN}]}',
            ErrorCode.INVALID_NETWORK,
            "bus 'a', field kv",
        ),
        (
            '{"format": "tiepoint-network", "version": 1, "sources": [], "buses": [3]}',
            ErrorCode.INVALID_NETWORK,
            "bus at index 0",
        ),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_file_says_why(tmp_path, text, code, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(TiepointError, match=f"bad.json.*{message}") as caught:
        load_network(tmp_path / "bad.json")
    assert caught.value.code == code
