"""CIM files as they are packed, saved and damaged, and the limits on their size."""

import json
import random
import re
import subprocess
import sys
import zipfile

import pytest

from adapters.formats import load_network
from adapters.formats.cim import files, graph
from algorithms.model import ErrorCode, TiepointError
from tests.support.cim import HEAD, TAIL, exported_by_opendss, town, zipped

EQ, SSH = town().profile("EQ"), town().profile("SSH")
WHOLE = EQ.removesuffix(TAIL) + SSH.removeprefix(HEAD)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return load_network(town().write(tmp_path_factory.mktemp("clean") / "town")).network


def refusal(path):
    with pytest.raises(TiepointError) as caught:
        load_network(path)
    return caught.value


SAVED = {
    "one file": WHOLE.encode(),
    "BOM and CRLF": WHOLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16, declared as UTF-8": WHOLE.encode("utf-16"),
    "UTF-16 without a mark": WHOLE.encode("utf-16-be"),
    "UTF-8, declared as UTF-16": WHOLE.replace("UTF-8", "UTF-16").encode(),
    "Latin-1": WHOLE.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "Windows-1252, declared as UTF-8": WHOLE.encode("cp1252"),
    "padded": f"\n  {WHOLE}\0\0\x1a".encode(),
    "urn:uuid": re.sub('rdf:ID="_', 'rdf:about="urn:uuid:', WHOLE.replace('"#_', '"urn:uuid:')).encode(),
    "whole addresses": WHOLE.replace('"#_', '"http://example.org/town#_').encode(),
    "other prefixes": WHOLE.replace("cim:", "c:").replace("xmlns:cim", "xmlns:c").encode(),
    "values on their own lines": re.sub(r">([^<>\n]+)</", r">\n    \1\n  </", WHOLE).encode(),
    "state first": (SSH.removesuffix(TAIL) + EQ.removeprefix(HEAD)).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_alike_however_it_was_saved(tmp_path, clean, form):
    (tmp_path / "town.XML").write_bytes(SAVED[form])
    network = load_network(tmp_path / "town.XML").network
    assert network.switches[0].name == "Mühle & Söhne"
    for collection in clean.counts():
        assert set(getattr(network, collection)) == set(getattr(clean, collection))


def test_zips_within_a_zip_and_a_folder_of_zips_read_as_the_folder_does(tmp_path, clean):
    (inner := tmp_path / "town" / "case").mkdir(parents=True)
    parts = {f"{name}.zip": zipped(inner / f"{name}.zip", {"a.xml": text}) for name, text in (("EQ", EQ), ("SSH", SSH))}
    others = {"__MACOSX/._EQ.zip": "junk", "notes.pdf": "%PDF", "manifest.xml": "<files/>"}
    loaded = load_network(
        zipped(tmp_path / "town.zip", {name: path.read_bytes() for name, path in parts.items()} | others)
    )
    assert loaded.network == clean == load_network(tmp_path / "town").network
    assert all(name in " ".join(loaded.warnings) for name in ("notes.pdf", "manifest.xml"))


def test_a_stated_mrid_is_the_id_and_the_case_of_a_uuid_means_nothing(tmp_path):
    uuid = "0a1b2c3d-0000-4000-8000-00000000abcd"
    made = town()
    made.set("QB", mRID="Q-4711")
    text = made.profile("EQ").replace('ID="_S1"', f'ID="_{uuid}"').replace('"#_S1"', f'"urn:uuid:{uuid.upper()}"')
    (tmp_path / "town.xml").write_text(text, encoding="utf-8")
    assert [each.id for each in load_network(tmp_path / "town.xml").network.switches] == ["QA", "Q-4711", uuid, "tie"]


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"ssh.xml": SSH}, "EQ among them"),
        ({"eq.xml": re.sub(r".*Terminal.ConnectivityNode.*\n", "", EQ)}, "TP file"),
        ({"eq.xml": EQ, "a.xml": SSH, "b.xml": SSH.replace(">3.0<", ">3.5<")}, "one moment only"),
        ({"eq.xml": EQ[:-500]}, "cut short"),
        ({"eq.xml": ""}, "is empty"),
        ({"eq.xml": "<html/>"}, "not CIM"),
        ({"eq.xml": f"{HEAD}<dm:DifferenceModel/>{TAIL}"}, "export the full model"),
        ({"buses.csv": "id"}, "unpack it"),
    ],
)
def test_a_refusal_says_what_to_do(tmp_path, members, words):
    assert words in str(refusal(zipped(tmp_path / "town.zip", members)))


def test_entities_are_never_expanded(tmp_path):
    (own := tmp_path / "private.txt").write_text("not for the model")
    doctype = f'<!DOCTYPE r [<!ENTITY name SYSTEM "{own.as_uri()}">]>\n<rdf:RDF'
    (tmp_path / "town.xml").write_text(
        WHOLE.replace("<rdf:RDF", doctype).replace("Harbour", "&name;"), encoding="utf-8"
    )
    assert "DOCTYPE" in str(refusal(tmp_path / "town.xml"))


_UNDER_A_CAP = """
import json, resource, sys
from adapters.formats import load_network
from algorithms.model import TiepointError
idle = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (idle + 300 * 10**6,) * 2)
for path in sys.argv[1:]:
    try:
        load_network(path)
    except TiepointError as error:
        print(json.dumps([error.code, str(error)]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is set as Linux does it")
def test_what_is_too_large_is_refused_under_a_cap_on_memory(tmp_path):
    def xml(name, body):
        (tmp_path / name).write_text(HEAD + body + TAIL)
        return tmp_path / name

    with (tmp_path / "sparse.xml").open("wb") as file:
        file.truncate(2**30)
    nested = zipped(tmp_path / "nested.zip", {"eq.xml": EQ})
    for _ in range(files.MOST_NESTING):
        zipped(nested, {"inner.zip": nested.read_bytes()})
    cases = {
        "times its size": zipped(tmp_path / "bomb.zip", {"eq.xml": HEAD + " " * 2**23}),
        "with Deflate": zipped(tmp_path / "bzip.zip", {"eq.xml": EQ}, zipfile.ZIP_BZIP2),
        "zips; unpack": nested,
        "1,000 files": zipped(tmp_path / "many.zip", {f"{each}.xml": "" for each in range(1001)}, zipfile.ZIP_STORED),
        "MiB of XML": tmp_path / "sparse.xml",
        "XML elements": xml("elements.xml", "<a/>" * files.MOST_ELEMENTS),
        "MiB of memory": xml("objects.xml", "<a/>" * (files.MOST_ELEMENTS - 9)),
        "or a comment": xml("tag.xml", f'<a b="{"c" * 2**22}"/>'),
        "within 16": xml("deep.xml", "<a>" * 1000),
        "different names": xml("names.xml", "".join(f"<a{each}/>" for each in range(50_000))),
    }
    done = subprocess.run(
        [sys.executable, "-c", _UNDER_A_CAP, *cases.values()], capture_output=True, text=True, check=True
    )
    for words, (code, message) in zip(cases, map(json.loads, done.stdout.splitlines()), strict=True):
        assert words in message
        assert code in (ErrorCode.TOO_LARGE, ErrorCode.UNREADABLE_FILE)


def test_a_large_table_that_much_equipment_shares_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "_MOST_VISITS", 1000)
    made = town()
    for index in range(40):
        made.add("CurveData", f"point{index}", Curve="#curve", xvalue=index)
        links = {"RegulatingControl": "#hold", "InitialReactiveCapabilityCurve": "#curve"}
        made.equipment("SynchronousMachine", f"G{index}", "hv", p=0, **links)
    assert refusal(made.write(tmp_path / "town")).code == ErrorCode.TOO_LARGE


_ODD_VALUES = ("0", "-1", "1", "2", "1e-300", "1e11", "-1e11", "1e999", "NaN", "true", "false", "", "x" * 300)


def mutated(text, rng):
    """Mostly still well-formed, so that the damage reaches what builds the network."""
    lines = text.splitlines()
    for _ in range(rng.randint(1, 4)):
        index, other, way = rng.randrange(2, len(lines) - 1), rng.choice(lines), rng.random()
        if way < 0.4:
            lines[index] = re.sub(r">[^<]+</", f">{rng.choice(_ODD_VALUES)}</", lines[index])
        elif way < 0.7 and (target := re.search('="[^"]*"', other)):
            lines[index] = re.sub('="[^"]*"', target[0], lines[index], count=1)
        elif way < 0.97 and "." in lines[index].split(">")[0].split(" rdf")[0]:
            lines[index] = other if way < 0.8 and other.startswith("  ") else ""
        elif way >= 0.97:
            lines[index] = lines[index][: rng.randrange(40)] + chr(rng.randrange(256))
    return "\n".join(lines)


def outcome(path):
    try:
        return bool(load_network(path).network.sources)
    except TiepointError as error:
        assert all(each.message for each in error.problems)
        return False


def test_a_damaged_export_is_read_or_refused_and_never_crashes(tmp_path):
    rng, path = random.Random(16), tmp_path / "damaged.xml"
    outcomes = []
    for text, count in ((WHOLE, 100), (exported_by_opendss(tmp_path)[0].read_text(), 25)):
        for _ in range(count):
            path.write_text(mutated(text, rng), encoding="utf-8")
            outcomes.append(outcome(path))
    packed = zipped(tmp_path / "town.zip", {"eq.xml": EQ, "ssh.xml": SSH}).read_bytes()
    for _ in range(100):
        content = bytearray(packed)
        content[rng.choice((rng.randrange(len(packed)), -rng.randrange(1, 130), rng.randrange(40)))] = rng.randrange(
            256
        )
        (tmp_path / "town.zip").write_bytes(content)
        outcomes.append(outcome(tmp_path / "town.zip"))
    assert 0.2 < sum(outcomes) / len(outcomes) < 0.9
