"""One time stamp out of a date and a time that stand in several columns."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from pvscope.tables.texts import as_text, distinct, joined
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.reading.dates import EXCEL_DAY_OF_1970

NO_CLOCK = " 99:99"  # Marks a row without a time, so that it does not pass for midnight.


def stamp_cells(columns: Mapping[str, pa.ChunkedArray]) -> pa.ChunkedArray:
    """One column out of those that `Keys.time` names."""
    if TIMESTAMP in columns:
        return columns[TIMESTAMP]
    texts = {name: as_text(column) for name, column in columns.items()}
    if "date" in texts:
        date = _respelled(texts["date"], _plain_date)
    elif "day of year" in texts:
        date = _respelled(joined("-", texts["year"], texts["day of year"]), _plain_date)
    else:
        date = joined("-", texts["year"], texts["month"], texts["day"])
    if "time" in texts:
        return joined(" ", date, _time_text(texts["time"]))
    clock = [texts.get(part, "00") for part in ("hour", "minute", "second")]
    return joined(" ", date, joined(":", *clock)) if "hour" in texts else date


def _respelled(column: pa.ChunkedArray, spelled: Callable[[str], str]) -> pa.ChunkedArray:
    texts, which = distinct(column)
    return pa.chunked_array([pa.array(map(spelled, texts), pa.string()).take(which)])


def _plain_date(text: str) -> str:
    if re.fullmatch(r"\d{5}", text):
        return str(np.datetime64(int(text) - EXCEL_DAY_OF_1970, "D"))
    if found := re.fullmatch(r"(\d{4})-(\d{1,3})", text):
        return str(np.datetime64(f"{int(found[1]):04}-01-01") + int(found[2]) - 1)
    return re.sub(r"[ T]\d\d?:\d\d.*", "", text)


def _time_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Beside 13:30 a time may be 1330, the hour 13, 13.30 or 13.5, or Excel's fraction of a day."""
    texts = distinct(column)[0]
    numbers = {
        text: float(text.replace(",", "."))
        for text in texts
        if re.fullmatch(r"\d{1,6}(?:[.,]\d+)?(?:[eE]-\d+)?", text)
    }
    greatest = max(numbers.values(), default=0)
    are_whole = all(text.isdigit() for text in numbers)
    has_minutes = all(re.fullmatch(r"\d\d?[.,][0-5]\d", text) for text in numbers)

    def spelled(text: str) -> str:
        if text not in numbers:
            return re.sub(r"^\d{4}-\d\d-\d\d[ T]", "", text) if re.search(r"\d", text) else text + NO_CLOCK
        if are_whole and (greatest > 24 or len(text) > 2):
            digits = text.zfill(6 if greatest > 2400 or len(text) > 4 else 4)
            return ":".join(re.findall("..", digits))
        if has_minutes and greatest > 1:
            return re.sub("[.,]", ":", text)
        seconds = round(numbers[text] * (86_400 if greatest <= 1 and not are_whole else 3600))
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    return _respelled(column, spelled)
