"""Order data from files."""

import contextlib
import csv
import io
import json
from datetime import date

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvscope.errors import InputError
from pvscope.v1.exports_pb2 import Order
from pvscope_reporter.app.orders import parse_order

EXPECTED = Order(reference="0012", client="Müller, Sohn", conditions="Clear\nWind: 2,5 m/s")


@pytest.mark.parametrize(
    "content",
    [
        "order number: 0012\nclient: Müller, Sohn\nwind: 2,5 m/s\nconditions: Clear\ncamera:\n".encode(),
        "order:\n  job: 0012\n  Customer: Müller, Sohn\n  conditions: [Clear, {wind: '2,5 m/s'}]\n".encode(),
        json.dumps(
            {"reference": "0012", "client": "Müller, Sohn", "conditions": EXPECTED.conditions}
        ).encode(),
        'key,value\nreference,0012\nclient,"Müller, Sohn"\nconditions,"Clear\nWind: 2,5 m/s"\n'.encode(),
        "Order data;\r\nOrder no.:;0012\r\nCLIENT:;Müller, Sohn\r\nConditions;Clear\r\nWind;2,5 m/s".encode(
            "cp1252"
        ),
        "Value;Unit;Key;By\n0012;;Order;x\nMüller, Sohn;;Client\nClear;;Conditions\n2,5;m/s;Wind".encode(),
        "order\tclient\tconditions\twind\n0012\tMüller, Sohn\tClear\t2,5 m/s\n".encode("utf-16"),
    ],
)
def test_every_form_gives_the_same_order(content):
    assert parse_order(content) == EXPECTED


def test_a_workbooks_dates_and_numbers_become_text():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in ([None, "Date", date(2026, 5, 31)], [None, "Irradiance (W/m²)", 850]):
        book.active.append(row)
    book.save(file)
    assert parse_order(file.getvalue()) == Order(
        times="Date: 2026-05-31", conditions="Irradiance (W/m²): 850"
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"site: A\nclinet: B\n", "On line 2: 'clinet' is no key.*Did you mean 'client'"),
        (b"clinet,B\nsite,A\n", "On line 1: 'clinet' is no key"),
        (b"site,A\nclient,Sun, Wind and Co\n", "On line 2: 'client' has more than one value"),
        (b"key,value\nclient,Sun, Wind and Co\n", "On line 2: 'client' has more than one value"),
        (b"client;A\n\ncustomer;B\n", "On line 3: 'customer' is already given on line 1"),
        (b"client,site,camera\na,b,c\nd,e,f\n", "On line 3: A second order"),
        (b"site: A\ntimes: from: noon\n", "On line 2: .* not valid YAML"),
        (b"site: A\nremarks: " + b"x" * 2001, "On line 2: .* limit of 2000"),
        (b"site: A\nclient: Solar Park #2\n", "On line 2: .*quotes"),
        (b"", "no order data"),
        (b"#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=range(11),
)
def test_a_refusal_names_the_line_and_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        parse_order(content)


@given(st.text(st.sampled_from("aü東 ,;:|\"'#=-{\n"), min_size=1, max_size=30).filter(str.strip))
def test_any_text_comes_back_from_json_and_csv(text):
    table = io.StringIO()
    csv.writer(table).writerows([("site", "A"), ("client", "B"), ("camera", "C"), ("remarks", text)])
    for content in (json.dumps({"remarks": text}), table.getvalue()):
        assert parse_order(content.encode()).remarks.split() == text.split()


@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from([*':,;\n -[]{}"&*', "site"])).map("".join).map(str.encode)
)
def test_anything_else_is_read_or_refused(content):
    with contextlib.suppress(InputError):
        assert parse_order(content).ListFields()
