import openpyxl
import pytest

from adapters.formats import load_network
from algorithms.advise import advise
from algorithms.model import Snapshot, TiepointError
from tests.support import needs

BUSES = """\
id,kv,p_kw,q_kvar,source_pu
S,12.66,0,0,1.02
007,12.66,1250.5,60,
Süd,12.66,90,-40.25,
"""
BRANCHES = """\
id,from,to,r_ohm,x_ohm,rating_a,switch,state
a,S,007,0.0922,1.047,400,none,closed
b,007,Süd,0.493,0.2511,,manual,closed
c,S,Süd,2,2,,remote,open
"""


def read(folder, buses=BUSES, branches=BRANCHES, encoding="utf-8", **more):
    folder = folder / "town"
    folder.mkdir(exist_ok=True)
    for name, text in {"buses": buses, "branches": branches, **more}.items():
        (folder / f"{name}.csv").write_bytes(text.encode(encoding))
    return load_network(folder)


def test_a_clean_folder(tmp_path):
    capacitors = "id,bus,step_kvar,steps,position\nC,007,150,4,1\n"
    generators = "id,bus,p_kw,q_kvar,p_min_kw,p_max_kw,q_min_kvar,q_max_kvar,cost_b\nG,Süd,200,0,0,600,-200,200,0.1\n"
    loaded = read(tmp_path, capacitors=capacitors, generators=generators)
    network = loaded.network
    assert (network.name, loaded.warnings) == ("town", ())
    assert [(each.id, each.p_kw, each.q_kvar) for each in network.loads] == [
        ("S", 0, 0),
        ("007", 1250.5, 60),
        ("Süd", 90, -40.25),
    ]
    assert [(each.id, each.v_pu) for each in network.sources] == [("S", 1.02)]
    assert [(each.x_ohm, each.rating_a) for each in network.lines] == [(1.047, 400), (0.2511, None), (2, None)]
    assert [(each.id, each.kind, each.state) for each in network.switches] == [
        ("b", "manual", "closed"),
        ("c", "remote", "open"),
    ]
    assert (network.capacitors[0].position, network.generators[0].cost_b) == (1, 0.1)


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


RESAVED = {
    "windows lines": lambda text: text.replace("\n", "\r\n"),
    "old mac lines": lambda text: text.replace("\n", "\r"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "quoted and padded": each_line(lambda line: " , ".join(f'"{cell}"' for cell in line.split(","))),
    "stray spaces": lambda text: text.replace(",", " ,\u00a0"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,,\n\n"),
    "empty columns": each_line(lambda line: f",{line},,"),
    "title": lambda text: "Feeder 7, as of May\n\n" + text,
    "header case": lambda text: text.replace(text.split()[0], text.split()[0].upper().replace("_", " ")),
    "other words": lambda text: text.replace("closed", "NC").replace("open", "OFF").replace("remote", "Remote"),
    "thousands": lambda text: text.replace("1250.5", '"1,250.5"'),
    "protected zeros": lambda text: text.replace("007", '="007"'),
    "other headings": lambda text: text.replace("from,to,r_ohm", "From Bus,To-Node,R [Ω]").replace("state", "Status"),
    "other units": lambda text: text.replace("rating_a", "Imax (kA)").replace(",400,", ",0.4,"),
    "units in cells": lambda text: text.replace("1250.5", "1.2505 MW").replace("12.66", "12660 V"),
    "a row of units": lambda text: text.replace("kv,p_kw,q_kvar,source_pu", "Voltage,P,Q,Source\n,kV,kW,kvar,p.u."),
    "true minus": lambda text: text.replace("-", "\u2212"),
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_a_resaved_file_reads_like_the_clean_one(tmp_path, resave):
    assert read(tmp_path, resave(BUSES), resave(BRANCHES)).network == read(tmp_path).network


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", "Süd"),
        ("utf-16", "변전소"),
        ("utf-16-be", "Süd"),
        ("cp1252", "Größe"),
        ("cp1252", "ESTAÇÃO"),
        ("cp949", "변전소"),
    ],
)
def test_encodings(tmp_path, encoding, name):
    loaded = read(tmp_path, BUSES.replace("Süd", name), BRANCHES.replace("Süd", name), encoding)
    assert loaded.network.buses[2].id == name
    assert any(name in warning for warning in loaded.warnings) == encoding.startswith("cp")


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("branches", "b,007", "b,7", "branches.csv, row 3, branch 'b', field from: unknown bus '7'"),
        ("branches", "c,S", "b,S", "branches.csv, row 4, branch 'b', field id: duplicate id"),
        (
            "branches",
            "0.493",
            "-0.493",
            "branches.csv, row 3, branch 'b', field r_ohm: should be greater than or equal to 0",
        ),
        ("branches", "0.493", "", "branches.csv, row 3, branch 'b', field r_ohm: is required"),
        ("branches", "remote,open", "remote,1", "row 4, branch 'c', field state: should be open or closed, got '1'"),
        ("branches", "x_ohm", "x", "column 'x' states no unit; name it x_ohm"),
        ("branches", "x_ohm", "X (pu)", "row 1: has no column x_ohm"),
        ("branches", "x_ohm", "X (ohm/km)", r"'X (ohm/km)' is per length, so it needs a column length_km"),
        ("branches", "rating_a", "rating", "column 'rating' states no unit; name it rating_a"),
        ("branches", "rating_a", "Summer rating (A)", "name it rating_a if it is that"),
        ("branches", "state", "Staus", "column 'Staus' is not known; name it state"),
        ("branches", "rating_a", "C (nF/km)", "give it as the susceptance b_us"),
        ("buses", "source_pu", "source_pu,PV (kW)", "put generation in the generators table"),
        ("branches", "rating_a", "R_OHM", "has two columns named r_ohm"),
        ("branches", "0.493", '"0.493', "row 3: broken CSV"),
        ("branches", "0.493", "0,493", "row 3: has a value under no column"),
        ("buses", "1250.5", "NaN", "buses.csv, row 3, bus '007', field p_kw: should be a finite number, got 'NaN'"),
        ("buses", "1250.5", "1e999", "row 3, bus '007', field p_kw: should be a finite number"),
        ("buses", "1250.5", "1_250", "row 3, bus '007', field p_kw"),
        ("buses", "1250.5", "1.2 MVA", "row 3, bus '007', field p_kw: 'mva' is not a unit of active power"),
        ("buses", "1.02", "12.66", "row 2, bus 'S', field source_pu"),
        ("buses", "1.02", "", "the network has no source"),
        ("buses", BUSES, BUSES + "Total,37.98,1340.5,19.75,\n", "row 5: 'Total' looks like a row of sums"),
        ("buses", BUSES, "", "buses.csv: is empty"),
        (
            "buses",
            BUSES,
            BUSES.replace(",", ";").replace(".", ",").replace("1250,5", "1.250"),
            "could be 1250 or 1.2500",
        ),
    ],
)
def test_an_error_names_its_place(tmp_path, table, old, new, message):
    with pytest.raises(TiepointError) as caught:
        read(tmp_path, **{table: {"buses": BUSES, "branches": BRANCHES}[table].replace(old, new)})
    assert message in str(caught.value)


def test_one_damaged_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    read(tmp_path)
    (tmp_path / "town" / "buses.csv").write_bytes(BUSES.replace("Süd", "Größenöd").encode().replace(b"007", b"0\xe97"))
    with pytest.raises(TiepointError, match="row 3: is UTF-8 with a damaged character"):
        load_network(tmp_path / "town")


def test_nothing_is_left_out_in_silence(tmp_path):
    branches = BRANCHES.replace("rating_a", "Owner").replace("remote,open", ",open")
    loaded = read(tmp_path, branches=branches, notes="id\n")
    assert not loaded.network.lines[2].in_service
    for expected, warning in zip(("notes.csv", "column 'Owner'", "out of service"), loaded.warnings, strict=True):
        assert expected in warning


@pytest.mark.parametrize("name", ["status_column", "from_bus", "own_units", "float_ids"])
def test_the_reported_tables_are_advised_as_the_clean_one(name):
    plan = advise(Snapshot(load_network(needs.shared("reports", "tables", name)).network))
    assert (plan.before.loss_kw, plan.after.loss_kw) == pytest.approx((74.428, 24.889), abs=1e-3)


def test_columns_that_stand_for_others(tmp_path):
    branches = "Line,Bus1,Bus2,R (ohm/mile),X (mΩ/m),Length (ft),Rating (MVA),Circuits,Normally open,In service\n"
    branches += "1.0,S,007,0.5,0.2,5280,10,2,no,yes\n2.0,007,Süd,1,1,10,,,yes,no\n"
    network = read(tmp_path, branches=branches).network
    first, second = network.lines
    assert (first.id, first.r_ohm, first.x_ohm) == ("1", pytest.approx(0.25), pytest.approx(0.1609344))
    assert first.rating_a == pytest.approx(2 * 10_000 / 3**0.5 / 12.66)
    assert ([each.state for each in network.switches], second.in_service) == (["closed", "open"], False)


def test_ids_that_differ_only_in_their_decimals_stay_apart(tmp_path):
    buses, branches = (text.replace("007", "1.0").replace("Süd", "1") for text in (BUSES, BRANCHES))
    assert [(each.from_bus, each.to_bus) for each in read(tmp_path, buses, branches).network.lines][1] == ("1.0", "1")


def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in (("Buses", BUSES), ("branches ", BRANCHES)):
        sheet = book.create_sheet(title)
        sheet.append(["Exported in May"])
        for line in text.splitlines():
            sheet.append(
                [
                    float(cell) if cell.strip("-").replace(".", "").isdigit() else cell or None
                    for cell in line.split(",")
                ]
            )
    for cell in (book["Buses"]["A4"], book["branches "]["C3"], book["branches "]["B4"]):
        cell.number_format = "000"
    return book, tmp_path / "town.xlsx"


def test_a_workbook_reads_like_the_folder(tmp_path):
    book, path = workbook(tmp_path)
    book.save(path)
    assert load_network(path).network == read(tmp_path).network


def test_a_formula_without_a_value_is_not_taken_for_a_blank(tmp_path):
    book, path = workbook(tmp_path)
    book["Buses"]["C4"] = "=1000+250.5"
    book.save(path)
    with pytest.raises(TiepointError, match="cell C4 has a formula but no value"):
        load_network(path)


@pytest.mark.parametrize("name", ["town.xlsx", "town.json", "town.m", "town.csv", "town.raw"])
def test_junk_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(256)) * 4)
    with pytest.raises(TiepointError, match=name):
        load_network(tmp_path / name)
