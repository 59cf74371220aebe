"""Text files of cells separated by commas, semicolons, tabs, bars or spaces."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import chardet

from bayesauction.data.files.table import HEADER_SEARCH, Grid, Request, sheet_from_grid
from bayesauction.data.limits import MAX_ROWS, check_memory, check_size
from bayesauction.data.numbers import is_number
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError

# The comma comes last and so loses ties, since it also turns up inside numbers and names.
_DELIMITERS = "\t;|,"
_SAMPLE = 100_000
_MODERN = chardet.EncodingEra.MODERN_WEB


def decode(content: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a file, and a note if its encoding had to be guessed."""
    given = encoding
    if encoding is None:
        found = chardet.detect(content, encoding_era=_MODERN, max_bytes=len(content) or 1, prefer_superset=True)
        encoding = codecs.lookup(found["encoding"] or "utf-8").name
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
            "Give a text, JSON, Excel, Stata, R, MATLAB or Parquet file."
        )
    if given or text.isascii() or encoding.startswith("utf"):
        return text, []
    words = list(dict.fromkeys(word for word in re.split(r"[\s,;]", text[:5_000_000]) if not word.isascii()))
    return text, [
        f"The file is not UTF-8, and is read as {encoding}. If that garbles {listed(words[:4])}, pass --encoding."
    ]


def read_delimited(text: str, source: str, request: Request) -> Sheet:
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
    return replace(sheet, delimiter=delimiter)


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
    except csv.Error as error:
        if "field limit" in str(error):
            raise InputError(
                f"{source}: line {line} has a cell of more than {csv.field_size_limit():,} characters, the limit.\n"
                "Shorten it, or remove its column."
                + ' If a quotation mark (") was left open there, close it.'
                * (reader.line_num > line)
            ) from None
        raise InputError(
            f'{source}: line {line} has a quotation mark (") that is not closed where its cell ends.\n'
            'Remove it, or put the whole cell in quotes and write each mark inside it twice ("").'
        ) from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell has a row's worth of delimiters for each line break. Those in prose have a space after them."""
    return "\n" in cell and cell.count(delimiter) - cell.count(f"{delimiter} ") == cell.count("\n") * (width - 1)
