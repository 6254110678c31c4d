"""Tables as people and their programs save them are read as the clean one is."""

import csv
import unicodedata
from datetime import UTC, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.worker.tables.samples import START, as_csv, assert_holds, changed, clean_rows, read
from worker.errors import UserError
from worker.tables import text

ROWS = clean_rows()
CLEAN = as_csv(ROWS)
HEADER, BODY = CLEAN.split("\n", 1)


def european(number):
    return "" if number is None else f"{number:,}".translate(str.maketrans(",.", ".,"))


def with_times(spell):
    return as_csv(changed(ROWS, time=spell))


def with_numbers(spell, **dialect):
    return as_csv(changed(ROWS, width=spell, price=spell), **dialect)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": as_csv(ROWS, delimiter=";"),
    "bars": as_csv(ROWS, delimiter="|"),
    "separator line": "sep=;\n" + as_csv(ROWS, delimiter=";"),
    "all quoted": as_csv(ROWS, quoting=csv.QUOTE_ALL),
    "space after commas": CLEAN.replace("dark, ", "dark\0").replace(",", ", ").replace("\0", ", "),
    "comma after each row": CLEAN.replace("\n", ",\n"),
    "title": "Samples, January\n\n" + CLEAN,
    "export details": "label,colour\nexported,today\n,,,,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n", 9).replace("\n", "\n  \n", 1) + ",,,,,,,\n\n",
    "pasted from a chat": f"```csv\n{CLEAN}```\n",
    "totals": CLEAN + "Total,1,2,3,,,4,\n",
    "header in capitals": f"{HEADER.upper()}\n{BODY}",
    "header with spaces": f"{HEADER.replace(',', ' , ')} \n{BODY}",
    "cells with spaces": as_csv(changed(ROWS, label=" {} ".format, colour="{} ".format, width=" {}".format)),
    "unnamed index": as_csv([{"": (i * 37) % 120} | row for i, row in enumerate(ROWS)]),
    "times as the index": CLEAN.removeprefix("time"),
    "index saved twice": as_csv([{"Unnamed: 0": i} | row for i, row in enumerate(ROWS)]),
    "row counter": as_csv([{"sample": i + 1} | row for i, row in enumerate(ROWS)]),
    "ids with gaps": as_csv([{"ID": i * i} | row for i, row in enumerate(ROWS)]),
    "decimal commas": as_csv(changed(ROWS, width=european, price=european, gap=european), delimiter=";"),
    "quoted decimal commas": as_csv(changed(ROWS, width=european, price=european, gap=european)),
    "thousands commas": with_numbers("{:,}".format),
    "thousands spaces": with_numbers(lambda n: european(n).replace(".", "\u202f"), delimiter=";"),
    "exponents": with_numbers("{:E}".format),
    "typographic minus": with_numbers(lambda n: str(n).replace("-", "−")),
    "accountants' minus": with_numbers(lambda n: f"({-n})" if n < 0 else n),
    "units": as_csv(changed(ROWS, width="{} kg".format, price="${:,}".format)),
    "booleans in capitals": as_csv(changed(ROWS, ok=lambda ok: str(ok).upper())),
    **{
        f"missing as {word}": as_csv(changed(ROWS, gap=lambda gap, word=word: word if gap is None else gap))
        for word in ("NA", "n/a", "#N/A", "NaN", "NULL", "None", "none", "?", "-", ".", "\\N", " ")
    },
    "day first": with_times("{:%d/%m/%Y %H:%M}".format),
    "month first": with_times("{:%m/%d/%Y %I:%M:%S %p}".format),
    "dotted dates": with_times("{:%d.%m.%Y %H:%M}".format),
    "month names": with_times("{:%d %b %Y, %H:%M}".format),
    "time zone": with_times(
        lambda t: t.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=-5))).isoformat()
    ),
    "zone as a word": with_times("{} UTC".format),
    "unix seconds": with_times(lambda t: t.replace(tzinfo=UTC).timestamp()),
    "unix nanoseconds": with_times(lambda t: int(t.replace(tzinfo=UTC).timestamp()) * 10**9),
    "spreadsheet days": with_times(lambda t: 46023 + (t - START) / timedelta(days=1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_is_read_as_the_clean_table(saved, form):
    assert_holds(read(saved(FORMS[form])), ROWS)


@pytest.mark.parametrize(
    ("form", "notice"),
    [
        ("semicolons", "column 'time' is the event time, not a feature"),
        ("semicolons", "column 'colour' is text, so its values are categories"),
        ("code page", "read as cp1252, which gives 'café'"),
        ("title", "skipped 1 row above the header"),
        ("totals", "skipped row 122, which holds totals"),
        ("unnamed index", "column 1 has no name"),
        ("row counter", "column 'sample' counts the rows: it is not a feature"),
        ("units", "column 'width' is read as numbers, without their 'kg'"),
    ],
)
def test_what_was_assumed_is_said(saved, form, notice):
    assert notice in read(saved(FORMS[form])).notices


@pytest.mark.parametrize(
    ("page", "labels"),
    [
        ("cp1252", ["été", "à côté", "fenêtre"]),
        ("cp1252", ["Übergröße", "20 °C", "12 €"]),
        ("cp1250", ["żółty", "Łódź", "książka"]),
        ("cp1251", ["кошка", "собака"]),
        ("cp1253", ["γάτα", "σκύλος"]),
        ("gbk", ["正常", "欺诈"]),
        ("cp932", ["正常", "異常", "ねこ"]),
        ("cp949", ["정상", "사기"]),
        ("cp950", ["正常", "詐欺", "臺北"]),
    ],
)
def test_a_code_page_is_recognised_even_far_into_the_file(saved, monkeypatch, page, labels):
    monkeypatch.setattr(text, "CHUNK_BYTES", 1000)
    labels = ["plain"] * 500 + labels * 3
    assert (
        read(saved("".join(["x,label\n", *(f"0.5,{label}\n" for label in labels)]).encode(page))).labels
        == labels
    )


def test_a_stray_byte_in_utf8_is_refused_with_its_line(saved):
    lines = CLEAN.encode().split(b"\n")
    lines[40] = lines[40].replace("é".encode(), b"\xe9")
    with pytest.raises(UserError, match="line 41 is not UTF-8"):
        read(saved(b"\n".join(lines)))


@settings(max_examples=60)
@given(
    labels=st.lists(st.text('ab,"\n é', max_size=6).map("<{}>".format), min_size=1, max_size=30),
    chunk=st.integers(16, 64),
    line_end=st.sampled_from(["\n", "\r\n"]),
)
def test_quoted_cells_survive_any_split_into_chunks(tmp_path_factory, labels, chunk, line_end):
    path = tmp_path_factory.mktemp("chunks") / "table"
    path.write_bytes(
        as_csv([{"x": 0.5, "label": label} for label in labels]).replace("\n", line_end).encode()
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "CHUNK_BYTES", chunk)
        assert read(path).labels == labels
