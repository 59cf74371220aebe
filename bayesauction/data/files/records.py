"""JSON and JSON Lines: records, which may hold lists of further records, as one flat table."""

import json
import re
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesauction.data.columns import obvious_columns
from bayesauction.data.files.table import Grid, Request, sheet_from_grid
from bayesauction.data.limits import MAX_NESTING, check_memory, check_size
from bayesauction.data.sheet import Sheet, column_names
from bayesauction.data.vocabulary import meaning
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | None"
Record: TypeAlias = dict[str, Json]

# What is left of an emoji in a text that was cut to length.
_HALF_A_CHARACTER = re.compile(r"(?i)\\u(?<!\\\\u)(?:d[89ab]\w\w(?!\\ud[c-f])|(?<!\\ud[89ab]..\\u)d[c-f]\w\w)")
_SPACE = re.compile(r"\s*")


def is_json(text: str, source: str) -> bool:
    """By its start, or else by its name, so that damage is reported as damage to JSON."""
    return bool(re.match(r'\s*(\[\s*[\[{\]]|\{\s*["}])', text) or re.search(r"\.(nd)?jsonl?(\.|$)", source.lower()))


def documents(text: str, source: str) -> Iterator[Json]:
    """The one value of a JSON file, or each of those in JSON Lines."""
    check_memory(source, 0, 0, 3 * len(text))
    marks = np.frombuffer(re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text).encode(errors="replace"), np.uint8) | 0x20
    brackets = marks[(marks == ord("{")) | (marks == ord("}"))]  # setting that bit makes square brackets curly
    if np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0) > MAX_NESTING:
        raise InputError(f"{source}: the JSON is nested more than {MAX_NESTING} deep, the limit.\nSave it as a table.")
    text = _HALF_A_CHARACTER.sub("?", text)
    decoder = json.JSONDecoder(strict=False, parse_int=lambda digits: int(digits) if len(digits) < 99 else digits)
    end = 0
    while (start := next(_SPACE.finditer(text, end)).end()) < len(text):
        try:
            value, end = decoder.raw_decode(text, start)
        except ValueError as error:
            raise InputError(f"{source}: the JSON is damaged ({error}).\nCorrect it, or download it again.") from None
        yield value


def read_records(values: list[Json], source: str, request: Request) -> Sheet:
    """The list of records that holds the bids. Each row also gets the fields of the records around it."""
    top = values[0] if len(values) == 1 else values
    if isinstance(top, list) and top and len(rows := [row for row in top if isinstance(row, list)]) == len(top):
        cells = ([json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in row] for row in rows)
        return sheet_from_grid(Grid.from_rows(enumerate(cells, 1), source), source, "record", request)
    records = [record for record in (top if isinstance(top, list) else _by_column(top)) if isinstance(record, dict)]
    names: dict[tuple[str, ...], dict[str, None]] = {}
    _survey(records, (), names)
    if not any(names.values()):
        raise InputError(f"{source}: the JSON holds no records.\nGive a list with one object for each bid.")
    titles = {".".join(path) or "top": path for path in names if names[path]}

    def merit(title: str) -> tuple[int, bool, int]:
        path = titles[title]
        seen = [name for depth in range(len(path) + 1) for name in names[path[:depth]]]
        leaves = [name.rpartition(".")[2] for name in names[path]]
        priced = bool(obvious_columns("bid", leaves) or meaning("price", leaves) or meaning("amount", leaves))
        listing = bool(path) and any(meaning(role, path[-1].split(".")[-1:]) for role in ("count", "bidder"))
        return 3 * listing + request.names_in(seen), priced, -len(path) if priced else len(path)

    title = request.named_tables([*titles], source, "list")[0] if request.sheet else max(titles, key=merit)
    path = titles[title]
    # A field keeps its name unless a record around it has one of that name.
    outer = [{name for depth in range(level) for name in names[path[:depth]]} for level in range(len(path) + 1)]
    columns = [
        f"{path[level - 1]}.{name}" if name in outer[level] else name
        for level in range(len(path) + 1)
        for name in names[path[:level]]
    ]
    table: list[list[Json]] = []
    for row in _rows(records, path, [[*names[path[:level]]] for level in range(len(path) + 1)]):
        table.append(row)
        check_size(source, len(table), len(columns))
    frame = pd.DataFrame(table, columns=column_names(columns), dtype=object)
    notes = [f"Read the list {quoted(title)} of {listed(titles)}. Pass --sheet for another."] * (len(titles) > 1)
    return Sheet(frame, np.arange(1, len(frame) + 1), source, "record", notes=notes)


def _by_column(top: Json) -> list[Json]:
    """An object as a list of one record; or, if it has an equally long array for each column, as their rows."""
    columns = {k: [*v.values()] if isinstance(v, dict) else v for k, v in top.items()} if isinstance(top, dict) else {}
    flat = [c for c in columns.values() if isinstance(c, list) and not any(isinstance(v, list | dict) for v in c)]
    if len(flat) == len(columns) > 1 and len({*map(len, flat)}) == 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*flat, strict=True)]
    return [top]


def _fields(record: Record, prefix: str = "") -> tuple[Record, dict[str, list[Record]]]:
    """A record's plain values and its lists, by names such as 'value.amount'."""
    plain: Record = {}
    lists: dict[str, list[Record]] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            inner_plain, inner_lists = _fields(value, f"{prefix}{key}.")
            plain |= inner_plain
            lists |= inner_lists
        elif isinstance(value, list):
            lists[prefix + key] = [
                item if isinstance(item, dict) else {key: str(item) if isinstance(item, list) else item}
                for item in value
            ]
        elif value is not None:
            plain[prefix + key] = value
    return plain, lists


def _survey(records: list[Record], path: tuple[str, ...], names: dict[tuple[str, ...], dict[str, None]]) -> None:
    """Gather in `names` the fields of the records at each path of lists."""
    for plain, lists in map(_fields, records):
        names.setdefault(path, {}).update(dict.fromkeys(plain))
        for key, inner in lists.items():
            _survey(inner, (*path, key), names)


def _rows(records: list[Record], path: tuple[str, ...], names: list[list[str]]) -> Iterator[list[Json]]:
    """A row for each record at `path`. A record whose list is empty keeps a row, as an auction with no bid does."""
    for plain, lists in map(_fields, records or [{}]):
        cells = [plain.get(name) for name in names[0]]
        for inner in _rows(lists.get(path[0], []), path[1:], names[1:]) if path else [[]]:
            yield cells + inner
