import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscope.errors import InputError, LimitError
from pvscope.tables.large import open_tables
from pvscope.tables.lines import Line, header_index, normalise_name
from pvscope.tables.small import parse_numbers, read_small_table
from pvscope.tables.text import decode_text

ROWS = [["Größe", "T (°C)"], ["a b", "1,5"]]
TEXT = "Größe;T (°C)\r\na b;1,5\r\n"


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def xlsx(cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(rows, repeat=1):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    start = f'<table:table-row table:number-rows-repeated="{repeat}">'
    body = "".join(start + "".join(map(cell.format, row)) + "</table:table-row>" for row in rows)
    table = f'<table:table table:name="A">{body}</table:table>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:document-content>{table}</office:document-content>",
    }
    return zipped(**members)


FILES = {
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman")
    },
    "tabs": TEXT.replace(";", "\t").encode(),
    "declared": f"sep=:\n{TEXT.replace(';', ':')}".encode(),
    "quoted": '"Größe", "T (°C)"\r a b ,"1,5"'.encode(),
    "blanks": "Größe   T (°C)\na b     1,5\n".encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(table=TEXT),
    "xlsx": xlsx({"A1": "Größe", "B1": "T (°C)", "A3": " a b", "B3": "1,5"}),
    "ods": ods(ROWS),
    "parquet": pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet(),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_kind_gives_the_same_cells(kind):
    assert [line.cells for line in read_small_table(FILES[kind], 1)] == ROWS


NAMES = {
    "cp1251": ["Крыша", "Юг", "сети", "СЭС Орск", "Время;Температура воздуха;Скорость ветра"],
    "gbk": ["屋顶", "车间", "北京", "一号电站", "时间;环境温度(℃);风速"],
    "cp949": ["태양광", "옥상", "일시;모듈온도;풍속"],
    "cp932": ["屋根", "パネル温度", "日時;気温;日射量"],
    "big5": ["時間;模組溫度;風速"],
    "cp1253": ["Στέγη", "Θερμοκρασία"],
    "cp1250": ["Łódź"],
    "cp1252": ["Größe", "Estação", "Süd 25°", "Cañón"],
}


@pytest.mark.parametrize(("encoding", "name"), [(each, name) for each in NAMES for name in NAMES[each]])
def test_a_short_name_tells_its_code_page(encoding, name):
    text = f"site;power\n{name};1\n"
    assert decode_text(text.encode(encoding)) == text


def test_lines_keep_their_numbers():
    lines = read_small_table(b'Title\n\n;\nName;Power\n"two\nlines";1\n"stray;2\nlast;3\n', 1)
    assert [line.number for line in lines] == [1, 4, 5, 7, 8]
    assert header_index(lines, lambda cell: normalise_name(cell) in ("name", "power")) == 1
    assert read_small_table(xlsx({"A4": 2.0}), 1) == [Line(4, ["2"])]


def test_names_are_folded():
    assert normalise_name(" Potência_[W/m²] ") == "potencia w m2"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1.234", "1.234,5", ""], [1.5, 1234, 1234.5, None]),
        (["0.5", "1,234", "1,234,567.5", "n/a"], [0.5, 1234, 1234567.5, None]),
        (["1.234", "9.876"], [1.234, 9.876]),
        (["1 234 567,5", "−2", "1'000", "1e3", "inf"], [1234567.5, -2, 1000, 1000, None]),
        (["(1.5)", "2.5-", "\uff11\uff12", "1.2.3", "about 3"], [-1.5, -2.5, 12, None, None]),
    ],
)
def test_numbers(cells, expected):
    assert parse_numbers(cells) == expected


@pytest.mark.parametrize("cells", [["1,234", "2,345"], ["1.234", "950"]])
def test_numbers_that_read_two_ways_are_refused(cells):
    with pytest.raises(InputError, match="thousands"):
        parse_numbers(cells)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.integers(-(10**10), 10**10), max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_survive_any_countrys_marks(hundredths, marks):
    values = [each / 100 for each in hundredths]
    assert (
        parse_numbers([f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]) == values
    )


LONG = b"1,2\n" * 300_000
PAST_ONE_MB = {
    "plain": LONG,
    "gzip": gzip.compress(LONG, 1),
    "gzip in zip": zipped(table=gzip.compress(LONG, 1)),
    "zip": zipped(table=LONG),
    "sparse xlsx": xlsx({"A1": 1, "XFD1048576": 2}),
    "repeated ods": ods(ROWS, repeat=10**6),
    "constant parquet": pd.DataFrame({"a": [0] * 200_000}).to_parquet(),
    "one long text in parquet": pd.DataFrame({"a": pd.Categorical(["x" * 10_000] * 1000)}).to_parquet(),
}


@pytest.mark.parametrize("kind", PAST_ONE_MB)
def test_the_limit_counts_what_is_unpacked(kind):
    with pytest.raises(LimitError, match=r"limit.*PVSCOPE_MAX_TABLE_MB"):
        read_small_table(PAST_ONE_MB[kind], 1)


@pytest.mark.parametrize("content", [b"a," * 20_000, b"a" * 1_100_000], ids=["columns", "line"])
def test_the_fixed_limits(content):
    with pytest.raises(LimitError, match="limit"):
        read_small_table(content, 10)


@pytest.mark.parametrize("kind", ["gzip", "zip", "xlsx", "parquet"])
def test_a_file_cut_short_is_refused(kind):
    with pytest.raises(InputError, match="cut short"):
        read_small_table(FILES[kind][:-30], 1)


def test_a_long_text_comes_out_whole_wherever_its_blocks_end():
    rows = [f"{row},{'x' * 90},{row}" for row in range(25_000)]
    rows[5], rows[12_000], rows[24_000] = "5", '12000,"a\nb",12000', ""
    (table,) = open_tables("\n".join(["a,b,c", *rows, ""]).encode(), 10)
    body = table.body(2, 3, [0, 2])
    assert body.columns[0].to_pylist() == [str(row) for row in range(25_000) if row != 24_000]
    assert body.columns[2].to_pylist()[4:7] == ["4", "", "6"]
    assert body.lines[[0, -1]].tolist() == [2, 25_002]
