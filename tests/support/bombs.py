"""Small files that ask for gigabytes. Run as a module, it reads each under a cap on memory and on processor time."""

import json
import resource
import signal
import sys
import time
import zipfile
from pathlib import Path

from adapters.formats import load_network, load_readings
from adapters.mqtt.point_map import load_point_map
from algorithms.model import TiepointError

MOST_BYTES, MOST_CPU_S = 300 * 2**20, 5
_LINKS = '<Relationships><Relationship Id="1" Type="x/{}" Target="{}"/>{}</Relationships>'
_TEXTS = '<Relationship Id="2" Type="x/sharedStrings" Target="texts.xml"/>'


def write_workbook(path, sheet, texts="<sst/>", title="buses", compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression, compresslevel=1) as book:
        book.writestr("_rels/.rels", _LINKS.format("officeDocument", "book.xml", ""))
        book.writestr("_rels/book.xml.rels", _LINKS.format("worksheet", "sheet.xml", _TEXTS))
        book.writestr("book.xml", f'<workbook><sheet name="{title}" r:id="1"/></workbook>')
        book.writestr("sheet.xml", sheet)
        book.writestr("texts.xml", texts)


def _table(text):
    def write(path):
        path.mkdir()
        (path / "buses.csv").write_text("id,kv,p_kw,q_kvar,source_pu\n" + text())
        (path / "branches.csv").write_text("id,from,to,r_ohm,x_ohm\n")

    return write


def _text(make):
    return lambda path: path.write_text(make())


def _book(rows, texts=lambda: "<sst/>"):
    return lambda path: write_workbook(path, f"<sheetData>{rows()}</sheetData>", texts())


_ONE_TEXT = '<row><c t="s"><v>0</v></c></row>'
_PANDAPOWER_TABLE = {
    "_class": "DataFrame",
    "_object": '{"columns":[],"index":[],"data":[],"x":[' + "0," * 10**6 + "0]}",
}
BOMBS = {
    "doubling.m": _text(lambda: "a = 1;\n" + "a = 1 * [a a];\n" * 30),
    "range.m": _text(lambda: "a = 1:1e10;"),
    "broadcast.m": _text(lambda: "a = 1:50000; b = [1; 2]; c = b(0 * a + 1, 1); d = a + c;"),
    "subscripts.m": _text(lambda: "a = 0 * (1:50000) + 1; b = a(a, a);"),
    "copies.m": _text(lambda: "a = 1:1e6;\n" + "".join(f"b{each} = a;\n" for each in range(1000))),
    "commas.m": _text(lambda: "a = [" + "1," * 4_000_000 + "];"),
    "comments.m": _text(lambda: "%{\n" * 200_000),
    "one_row.xlsx": _book(lambda: "<row>" + "<c><v>1</v></c>" * 2_000_000 + "</row>"),
    "long_row.xlsx": _book(lambda: "<row>" + "<c><v>1</v></c>" * 500_000 + "</row>"),
    "deep.xlsx": _book(lambda: "<a>" * 3_000_000),
    "attributes.xlsx": _book(lambda: "<c " + "".join(f'a{each}="" ' for each in range(300_000)) + "/>"),
    "texts.xlsx": _book(lambda: _ONE_TEXT, lambda: "<sst>" + "<si/>" * 7_000_000 + "</sst>"),
    "entities.xlsx": lambda path: write_workbook(path, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'),
    "rows": _table(lambda: "1,1,1,1,1\n" * 1_000_000),
    "columns": _table(lambda: "," * 40_000_000),
    "bad_rows": _table(lambda: "1,x,x,x,x\n" * 20_000),
    "objects.json": _text(lambda: "[" + '{"a":1},' * 1_900_000 + "1]"),
    "fields.json": _text(lambda: json.dumps({"buses": [dict.fromkeys(map(str, range(200_000)))]})),
    "tables.json": _text(
        lambda: json.dumps({"_class": "pandapowerNet", "_object": dict.fromkeys("abcdefgh", _PANDAPOWER_TABLE)})
    ),
    "readings.csv": _text(lambda: "element,id,quantity,value\n" + "a,1,b,c\n" * 2_000_000),
    "readings.txt": _text(lambda: '{"readings": [' + "1," * 3_000_000 + "1]}"),
    "points.csv": _text(lambda: "topic,element,id,quantity\n" + "t,load,2,p_kw\n" * 1_000_000),
}


def _read(path):
    if path.stem == "points":
        return load_point_map(path, load_network("baran33").network)
    return load_readings(path) if path.stem == "readings" else load_network(path)


def main(folder):
    idle_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (idle_bytes + MOST_BYTES,) * 2)
    for name in BOMBS:
        signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)
        started = time.process_time()
        try:
            _read(folder / name)
        except TiepointError as error:
            print(name, error.code.value, f"{time.process_time() - started:.2f}", error.problems[0].message, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
