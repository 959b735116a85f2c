import gzip
import io
import json
import subprocess
import sys

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscope.errors import InputError, LimitError
from pvscope.plant import Plant, read_plant
from pvscope_cli.commands.plant import CSV_EXAMPLE, YAML_EXAMPLE


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")

    def read(content, **beside):
        for name, text in beside.items():
            (folder / f"{name}.csv").write_text(text)
        (folder / "plant").write_bytes(content if isinstance(content, bytes) else content.encode())
        plant = read_plant(folder / "plant")
        stored = Plant.from_json(plant.to_json())
        assert stored.to_json() == plant.to_json()
        assert list(stored.modules[:200]) == list(plant.modules[:200])
        assert (stored.economics, stored.default_type) == (plant.economics, plant.default_type)
        assert stored.rated_power_w == plant.rated_power_w
        return plant

    return read


def ids(plant):
    return [module.id for module in plant.modules]


@pytest.mark.parametrize(
    "text",
    [
        "rated_power: 295\nyield: 1450\ntariff: 0.2\ncurrency: eur",
        "Pmax: 295 Wp\nSpecific yield: 1.450 kWh/kWp/a\nprice: 0,20 €/kWh",
        "rated_power_w: 295\nyearly_yield_kwh_per_kwp: 1,450\ntariff_eur_per_kwh: .2",
        "module: {power: 0.295 kW}\neconomics: {yield: 1 450, tariff: 200 EUR/MWh}",
        '{\n\t"ratedPower": 295,\n\t"yield": 1450,\n\t"tariff": "20 ct", "currency": "€"\n}',
        "rated_power,295\nyield,1450\ntariff,€0.20",
        "modules: {rated_power: 295}\nyield: 1450\ntariff: 0.2 €",
        "key;value\nrated power;295;W\nyield;1450\ntariff;0,2;EUR",
        "Rated power (W),Yield [kWh/kWp],Tariff (ct/kWh),Currency\n295,1450,20,EUR",
    ],
)
def test_the_smallest_file_in_many_spellings(read, text):
    plant = read(text)
    money = plant.economics
    assert (money.yearly_yield_kwh_per_kwp, money.tariff_per_kwh, money.currency) == (1450, 0.2, "EUR")
    assert (plant.default_type.rated_power_w, len(plant.modules), plant.rated_power_w) == (295, 0, None)


def test_every_form_of_the_example_is_stored_as_the_same_bytes(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for line in CSV_EXAMPLE.splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    book.save(file)
    *head, header, rows = CSV_EXAMPLE.partition("inverter,string,modules,position,serial,photos\n")
    shuffled = "".join(head) + header + "\n".join(rows.splitlines()[::-1])
    stored = read(YAML_EXAMPLE).to_json()
    windows = YAML_EXAMPLE.replace("\n", "\r\n").encode("utf-16")
    for form in (
        CSV_EXAMPLE,
        shuffled,
        file.getvalue(),
        windows,
        gzip.compress(CSV_EXAMPLE.encode()),
        stored,
    ):
        assert read(form).to_json() == stored


def test_repair_costs_fall_back_on_the_default(read):
    money = read("repair_costs:\n  default: 1.200 $\n  Hot spot: 35,50\ncurrency: CAD").economics
    assert (money.repair_cost("hot_spot"), money.repair_cost("crack"), money.currency) == (35.5, 1200, "CAD")
    assert read("repair_costs: {soiling: 5}").economics.repair_cost("crack") is None


def test_a_tariff_may_be_large_in_a_currency_with_small_units(read):
    assert read("tariff: 24 JPY").economics.tariff_per_kwh == 24


def test_kilowatts_at_the_top_are_the_plant_s(read):
    plant = read("rated_power: 141.6 kWp")
    assert (plant.rated_power_w, plant.default_type.rated_power_w) == (141_600, None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("modules: 2", ["M01", "M02"]),
        ("yield: 1450\nserial\nA\nB", ["A", "B"]),
        ("serials: [0012, 1e5, no, 1:30]", ["0012", "1:30", "1e5", "no"]),
        ("strings: 2\nmodules_per_string: 1", ["S1/01", "S2/01"]),
        ("strings: [2, 1]", ["S1/01", "S1/02", "S2/01"]),
        ("inverters: {A: {S1: 1}, B: 1 x 1}", ["A/S1/01", "B/S1/01"]),
        ("zones: {count: 2, inverters: {count: 1, strings: 1 x 1}}", ["INV1/S1/01", "INV2/S1/01"]),
        ("zones: {N: {inverters: {I1: 1 x 1}}, W: {inverters: {I1: 1 x 1}}}", ["N/I1/S1/01", "W/I1/S1/01"]),
        ("inverters:\n- &a {name: A, strings: 1 x 1}\n- {<<: *a, name: B}", ["A/S1/01", "B/S1/01"]),
        ("modules:\n- {inverter: 1, string: 2, position: 7}\n- {id: spare}", ["spare", "INV1/S2/07"]),
        ("Inverter,String No.,Module\n1,2,1\n1,02,2", ["INV1/S2/01", "INV1/S2/02"]),
        ("inverter,strings,modules_per_string\nA,2,1\nTotal,2,", ["A/S1/01", "A/S2/01"]),
        ("Flash list, 2024\nS/N\n0012\n2617127550404.0", ["0012", "2617127550404"]),
    ],
)
def test_layouts(read, text, expected):
    assert ids(read(text)) == expected


def test_types_are_inherited_and_summed(read):
    plant = read(
        "gamma: -0.39 %/K\nmodule_types: {a: {pmax: 250}, b: {v_mp: 40, i_mp: 10}}\ntype: a\n"
        "inverters:\n- strings: 2 x 3\n- {type: b, strings: {S1: [X1, {serial: X2, type: a}]}}"
    )
    assert [module.type.name for module in plant.modules] == [*"aaaaaaba"]
    assert (plant.rated_power_w, plant.default_type.name) == (7 * 250 + 400, "a")
    assert plant.default_type.gamma_pmp == -0.0039


def test_a_type_s_figures_may_stand_on_any_of_its_rows(read):
    plant = read("serial,type,pmax\nA,x,\nB,y,300\nC,x,250")
    assert [module.type.rated_power_w for module in plant.modules] == [250, 300, 250]


def test_other_cells_settle_a_decimal_mark_on_the_plan(read):
    module = read("serial;x;y\nA;1.250;4,125\nB;2,5;0").modules[0]
    assert (module.x, module.y) == (1250, 4.125)


def test_a_string_s_length(read):
    def lengths(text):
        return [module.string_length for module in read(text).modules]

    assert lengths("string,position\nS1,25\nS1,26") == [2, 2]
    assert lengths("string,position\nS1,3\nS1,7") == [None, None]
    assert lengths("modules_per_string,3\nstring,position\nS1,2") == [3, 3, 3]
    assert lengths("zone,string,position\nEast,S1,1\nWest,S1,2") == [2, 2]
    assert lengths("inverter,modules\nA,2") == [None, None]


def test_a_side_table_adds_to_the_counted_strings(read):
    text = "module: {pmax: 300}\nzones: {North: {inverters: {INV1: 2 x 3}}}\nmodules: m.csv"
    plant = read(text, m="inverter,string,position,serial,pmax,colour\n1,2,3,X1,290,blue")
    assert (len(plant.modules), plant.rated_power_w) == (6, 5 * 300 + 290)
    assert (plant.modules[-1].serial, plant.modules[-1].zone) == ("X1", "North")
    assert plant.remarks == ("On line 1 of m.csv: These columns are passed over: 'colour'.",)
    with pytest.raises(
        InputError, match=r"On line 3 of m\.csv: The plant file has no string 3 of inverter 1"
    ):
        read(text, m="inverter,string,position\n1,2,3\n1,3,1")


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("yield: 1450\ntarrif: 0.2", 2, "Did you mean 'tariff'"),
        ("yield: 1450\nyield: 1400", 2, "already given on line 1"),
        ("tariff: 0.2\nprice: 0.3", 2, "already given on line 1"),
        ("name: a\nyield: 145000", 2, "Divide the plant's kWh"),
        ("name: a\nyield: 1450 kWh", 2, "Divide the plant's kWh"),
        ("name: a\ntariff: 12", 2, "12 ct"),
        ("name: a\ntariff: 0.12 ct", 2, "no plausible tariff"),
        ("name: a\ntariff: 20%", 2, "no tariff"),
        ("currency: IDR\ntariff: 1.444", 2, "may be 1.444 or 1444"),
        ("tariff: 0.2 EUR\nrepair_cost: $100", 2, "one currency"),
        ("name: a\nrated_power: 0.295", 2, "in watts"),
        ("name: a\nrated_power: .nan", 2, "no rated power"),
        ("name: a\nplant_power: 500", 2, "with its unit"),
        ("pmax: 300\nplant_power: 150 W\nmodules: 500", 2, "add up to 150 kWp"),
        ("name: a\nmodule: {pmax: 400, v_mp: 30, i_mp: 9}", 2, "270 W"),
        ("name: a\nmodule: {v_mp: 39, v_oc: 32}", 2, "swapped"),
        ("name: a\ngamma: 0.39", 2, "minus sign"),
        ("name: a\nmounting: open rak", 2, "Did you mean 'open_rack'"),
        ("repair_costs:\n  crak: 5", 2, "Did you mean 'crack'"),
        ("inverters:\n\t- strings: 2 x 3", 2, "tab"),
        ("name: a\nyield:1450\ntariff: 0.2", 2, "space after"),
        ("yield:1450\ntariff: 0.2", 1, "space after"),
        ("name: a\nserials: [A, B\nyield: 1450", 2, "Close the bracket"),
        ("name: a\neconomics: {tariff: 0,20}", 2, "in quotes"),
        ("name: a\n---\nname: b", 3, "second document"),
        ("name: a\nyield: !!python/name:os.sep", 2, "tag"),
        ("name: a\nzones: &z [*z]", 2, "&z"),
        ("inverters:\n- strings: 2 x 3\n  tariff: 0.2", 3, "whole plant"),
        ("strings: 2\nmodules: 24", 2, "modules_per_string"),
        ("name: a\nstrings: 2", 2, "Add modules"),
        ("name: a\nstrings: [1, 2, 3]", 2, "names or their lengths"),
        ("strings:\n  S1: 480", 2, "No string has 480"),
        ("strings:\n  S1: 2\n  S01: 2", 3, "already given on line 2"),
        ("modules_per_string: 3\nstrings:\n  S1: [A, B]", 3, "3 modules here, but 2"),
        ("serials:\n- AB-1\n- ab_1", 3, "module on line 2"),
        ("module_types: {a: 250, b: 300}\nmodules: 5", 2, "Set type to one of: a, b"),
        ("module_types: {mono: 250}\nstrings: {count: 1, modules: 2, type: monno}", 2, "'mono'"),
        ("name: a\nmodules: missing.csv", 2, "no such file"),
        ("serial\nA\n2.61713E+12", 3, "spreadsheet"),
        ("serial;pmax\n2,61713E+12;300", 2, "spreadsheet"),
        ("string,position\nS1,1\nS1,1", 3, "taken on line 2"),
        ("string,position,modules\nS1,13,12", 2, "1 to 12"),
        ("inverter,string,modules\nI1,S1,12\n,S2,12", 3, "inverter is empty"),
        ("inverter,strng,modules\nI1,S1,12", 1, "Did you mean 'string'"),
        ("tarif per kwg,0.2\nserial\nA", 1, "Did you mean 'tariff'"),
        ("serial,tariff\nA,0.2\nB,0.3", 3, "one value"),
        ("serial,tariff\nA,0,2", 2, "more cells"),
        ("serial,lat\nA,38.1", 2, "pair"),
        ("serial,lat,lon\nA,38.1,(13.3)", 2, "no longitude"),
        ("serial,lat,lon\nA,38.1,13.3-", 2, "no longitude"),
        ("serial;x;y\nA;1,250;3", 2, "may be 1.25 or 1250"),
        ("repair_cost;180;200", 1, "several numbers"),
        ("1450,yield\nserial\nA", 1, "before its key"),
        ("serial,lat,lon\nA,138.1,13", 2, "latitude"),
        ("string,module\nS1,12\nS2,12", 1, "position or a count"),
        ("string,position,id\nS1,1,\nS1,2,S1/01", 3, "another module's place"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(read, text, line, words):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert str(refusal.value).startswith(f"On line {line}: ")
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    "content",
    [b"", b"# nothing\n", b"hello", b"[]", b"a: " + b"[" * 9999, bytes(range(256)), b"PK\x03\x04x"],
    ids=range(7),
)
def test_what_is_no_plant_file(read, content):
    with pytest.raises(InputError):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        "notes:\n- &a0 [x]\n" + "".join(f"- &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
        "zones: " + "[" * 30 + "]" * 30,
        "modules: 2000001",
        "inverters: {count: 1000000, strings: 1000000 x 200}",
        "strings: {" + "S" * 300 + ": 2}",
    ],
    ids=["aliases", "nesting", "modules", "counts", "name"],
)
def test_limits(read, text):
    with pytest.raises(LimitError, match="limit"):
        read(text)


def test_two_million_counted_modules_stay_small(read):
    plant = read("pmax: 500\ninverters: {count: 100, strings: 100 x 200}")
    assert (len(plant.modules), plant.modules[-1].id) == (2_000_000, "INV100/S100/200")
    assert len(plant.to_json()) < 1e6


def test_the_nearest_module_within_a_distance(read):
    plant = read("serial,lat,lon\nA,-16.5,179.99999\nB,-16.5,179.9999\nC,0,0\nD,,")
    assert plant.module_near(-16.5, -179.99999, 3).id == "A"
    assert plant.module_near(-16.5, -179.99999, 2) is None
    assert plant.module_near(0, 0, 10) is plant.module_near(float("nan"), 0, 10) is None
    assert read("modules: 2").module_near(0, 0, 1e9) is None


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version":1', '"version":2,"more":1', "format 2"),
        ('"count":12', '"count":-1', "count"),
        ('"type":0', '"type":5', "type"),
        ("A170302", "A170301", "already names"),
        ('"tariff_per_kwh":0.2', '"tariff_per_kwh":NaN', "finite"),
        ('"tariff_per_kwh":0.2', '"tariff_per_kwh":20', "tariff"),
        ('"rated_power_w":295.0', '"rated_power_w":-1', "rated_power_w"),
        ('"cells":null', '"cels":60', "cels"),
        ('"last_position":"10"', '"last_position":"9"', "10 photos"),
        ("close_roof", "attic", "attic"),
        ("{", "[" * 100_000, "no stored plant"),
    ],
    ids=range(11),
)
def test_the_stored_form_is_checked(read, old, new, words):
    stored = read(YAML_EXAMPLE).to_json().decode()
    assert old in stored
    with pytest.raises(InputError, match=words):
        Plant.from_json(stored.replace(old, new, 1).encode())


_PIECES = st.sampled_from(
    [*"\n :,;-[]{}#&*!\"'~\t/0127ex.²٣", "", "  ", "modules", "strings", "serial", "null", "to"]
)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.integers(0, 2), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), _PIECES), max_size=3))
def test_a_damaged_file_is_read_or_refused(read, form, edits):
    text = (YAML_EXAMPLE, CSV_EXAMPLE)[form % 2]
    text = "\n".join(line.partition("#")[0].rstrip() for line in text.splitlines())
    if form == 2:
        text = json.dumps(json.loads(read(text).to_json()))
    for share, length, piece in edits:
        start = int(share * len(text))
        text = text[:start] + piece + text[start + length :]
    try:
        plant = read(text)
    except InputError as refusal:
        assert str(refusal).endswith((".", "?"))
    else:
        assert len(set(ids(plant))) == len(plant.modules)


def test_no_heavy_library_is_imported():
    heavy = {"pandas", "pvlib", "scipy"}
    code = f"import sys; from pvscope.plant import read_plant; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("module", ["module_types", "plant", "stored"])
def test_the_model_is_imported_without_the_file_readers(module):
    readers = {"pvscope.plant.readers", "pvscope.tables", "yaml", "numpy"}
    code = f"import sys, pvscope.plant.{module}; print(sorted({readers} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
