"""Text files of cells separated by commas, semicolons, tabs, bars or spaces."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from charset_normalizer import from_bytes

from bayesauction.data.files.table import HEADER_SEARCH, Grid, Request, sheet_from_grid
from bayesauction.data.limits import MAX_ROWS, check_memory, check_size
from bayesauction.data.numbers import is_number
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError

# UTF-32 comes first, since its little-endian mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What Windows saves as "ANSI" around the world, the commonest first.
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257")
_CODE_PAGES = (*_LATIN_PAGES, "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253")
# The comma comes last and so loses ties, since it also turns up inside numbers and names.
_DELIMITERS = "\t;|,"
_SAMPLE = 100_000


def decode(content: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a file, and a note if its encoding had to be guessed."""
    encoding = encoding or _evident_encoding(content)
    guessed = encoding is None
    encoding = encoding or _likely_code_page(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"--encoding {quoted(encoding)} is not known. Try utf-8, utf-16, cp1252 or cp932.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}: line {line} is not text in the encoding {encoding}.\n"
            "Retype its unusual characters, pass the right --encoding, or save the file as 'CSV UTF-8'."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # some exporters pad a file, or end it with Ctrl-Z
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}: line {line} holds a zero byte, so the file is damaged or is not text.\n"
            "Give a text, Excel, Stata, R, MATLAB or Parquet file."
        )
    if not guessed:
        return text, []
    words = list(dict.fromkeys(word for word in re.split(r"[\s,;]", text[:5_000_000]) if not word.isascii()))
    return text, [
        f"The file is not UTF-8, and is read as {encoding}. If that garbles {listed(words[:4])}, pass --encoding."
    ]


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of every Latin letter and digit.
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    # UTF-8 with a few stray bytes is still UTF-8: a code page would read all of it, wrongly.
    text = content.decode("utf-8", errors="replace")
    stray = text.count("\ufffd")
    return "utf-8" if 2 * stray <= len(text) - len(text.encode("ascii", errors="ignore")) else None


def _likely_code_page(content: bytes) -> str:
    """Western European, unless the letters beyond ASCII come in runs, as in other alphabets, or make no sense."""
    words = dict.fromkeys(word for word in re.split(rb"[\r\n,;\t]", content[:5_000_000]) if not word.isascii())
    sample = b" ".join(words)
    matches = (match for page in _CODE_PAGES for match in from_bytes(sample, cp_isolation=[page]))
    scores = {match.encoding: (match.chaos, -match.coherence) for match in matches}
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 2 * in_runs > len(sample):
        scores |= dict.fromkeys(_LATIN_PAGES, (2, 0))
    elif not in_runs and ("cp1252" in scores or "cp1250" not in scores):
        scores["cp1252"] = (-1, 0)
    for encoding in sorted(_CODE_PAGES, key=lambda name: scores.get(name, (1, 0))):
        with suppress(UnicodeDecodeError):
            content.decode(encoding)
            return encoding
    return "latin-1"


def read_delimited(content: bytes, source: str, request: Request) -> Sheet:
    text, notes = decode(content, source, request.encoding)
    text = re.sub(r"\r+\n?" if "\r\r\n" in text else r"\r\n?", "\n", text)
    if text.count("\n") > MAX_ROWS + HEADER_SEARCH:
        check_size(source, text.count("\n"), 0)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's hint
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _likely_delimiter(text[:_SAMPLE], request)
    if delimiter == " ":
        text = _with_whole_header(_single_spaced(text))
    lines = text[:_SAMPLE].split("\n")
    columns = round(sum(line.count(delimiter) for line in lines) / len(lines)) + 1
    check_memory(source, text.count("\n"), columns, len(text))
    grid = Grid.from_rows(_split(text, delimiter, source), source)
    sheet = sheet_from_grid(grid, source, "line", request, spaced=delimiter == " ")
    return replace(sheet, delimiter=delimiter, notes=notes + sheet.notes)


def _likely_delimiter(sample: str, request: Request) -> str:
    delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(sample, candidate))
    lines = [line for line in sample.split("\n") if line.strip()][: 4 * HEADER_SEARCH]
    rows = list(csv.reader(map(_single_spaced, lines), delimiter=" "))
    split = sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
    # Spaces also stand inside names and amounts, so they separate cells only where nothing else can.
    if 2 * split < len(lines) or not lines or any(request.names_in(s.split(delimiter)) for s in lines[:HEADER_SEARCH]):
        return delimiter
    unquoted = [re.sub('"[^"]*"', "", line) for line in lines]
    if 2 * sum(delimiter in line for line in unquoted) < len(lines):
        return " "
    within_numbers = delimiter == "," and not any(re.search(r"\D,|,\D|^,|,$", line) for line in unquoted)
    aligned = "," not in unquoted[0] or all("  " in line for line in unquoted)
    return " " if within_numbers and aligned and len(rows[0]) == len(rows[-1]) else delimiter


def _regularity(text: str, delimiter: str) -> int:
    """How many of the first rows `delimiter` splits into the same number of cells."""
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    widths = Counter(len(row) for row in islice(rows, 4 * HEADER_SEARCH) if len(row) > 1)
    return max(widths.values(), default=0)


def _single_spaced(text: str) -> str:
    return re.sub(r"^ | $", "", re.sub(r"[ \t]{2,}|\t", " ", text), flags=re.MULTILINE)


def _with_whole_header(text: str) -> str:
    """NumPy writes '# ' before the header, and R gives no name to its first column, of row names."""
    header, *rows = islice(csv.reader(io.StringIO(text[:_SAMPLE]), delimiter=" "), HEADER_SEARCH) if text else [[]]
    if rows and text.startswith("# ") and len(header) == len(rows[0]) + 1:
        return text[2:]
    row_names = [row[0] for row in rows if len(row) == len(header) + 1]
    if row_names and len(set(row_names)) == len(rows) and re.match(r'"[^\n]*\n"|\D[^\n]*\n1 [^\n]*\n2 ', text):
        return f'"" {text}'
    return text


def _split(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    # A space between a closing quote and the delimiter is harmless, but strict parsing would refuse it.
    if '" ' in text:
        text = re.sub(rf'(?<!")" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    lines = (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))  # StringIO would take four bytes a letter
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            # Two stray quotes can pair up, and make one cell of all the rows between them.
            if reader.line_num > line and any(_holds_rows(cell, delimiter, len(row)) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{source}: line {line} has a quotation mark (") that is not closed where its cell ends.\n'
            'Remove it, or put the whole cell in quotes and write each mark inside it twice ("").'
        ) from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell has a row's worth of delimiters for each line break. Those in prose have a space after them."""
    return "\n" in cell and cell.count(delimiter) - cell.count(f"{delimiter} ") == cell.count("\n") * (width - 1)
