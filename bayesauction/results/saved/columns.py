"""Which of the input's columns a saved fit keeps. People pass fits around, so the others are left out."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.data.columns import find_column
from bayesauction.data.formula.expressions import columns_of, parse_expression
from bayesauction.data.formula.terms import factors_of, parse_terms
from bayesauction.errors import InputError
from bayesauction.results.average import Average
from bayesauction.results.results import ResultsOf

Keep: TypeAlias = str | Sequence[str] | bool
"""Further columns to keep, or True for all of them."""


def columns_to_keep(keep: Keep, auctions: Auctions) -> list[str]:
    columns = list(auctions.covariates.columns)
    if isinstance(keep, bool):
        return columns if keep else []
    return [
        find_column(name, columns, auctions.source, "to keep") for name in ([keep] if isinstance(keep, str) else keep)
    ]


def without_unused_columns(saved: ResultsOf[Any] | Average, keep: Keep) -> ResultsOf[Any] | Average:
    fits = list(saved.members.values()) if isinstance(saved, Average) else [saved]
    given = fits[0].auctions
    kept = {*columns_to_keep(keep, given), *columns_named([fit.spec for fit in fits], given.covariates.columns)}
    for auctions in (given, *(fit.plan.auctions for fit in fits)):
        for role in auctions.table.columns.intersection(["reserve", "floor", "potential"]):
            kept.update(columns_equal_to(auctions, role))
    unused = {*given.covariates.columns} - kept

    def trimmed(fit: ResultsOf[Any]) -> ResultsOf[Any]:
        plan = replace(fit.plan, auctions=_without(fit.plan.auctions, unused))
        return replace(fit, auctions=_without(fit.auctions, unused), plan=plan)

    if isinstance(saved, Average):
        return replace(saved, members={name: trimmed(fit) for name, fit in saved.members.items()})
    return trimmed(saved)


def columns_named(models: object, columns: Iterable[str]) -> set[str]:
    """The columns that any text in a model names, as a formula or as arithmetic. It serves a user's own classes too."""
    columns, named = list(columns), set()
    for text in _texts(models):
        with suppress(InputError):
            named |= {*columns_of(factors_of(parse_terms(text, columns, "the model")))}
        with suppress(InputError):
            named |= {*parse_expression(text, columns, "the model", "named in it").columns}
    return named


def columns_equal_to(auctions: Auctions, role: str) -> list[str]:
    """The names under which the file held its reserves, its floors or its potential bidders."""
    stated, numeric = auctions.table[role].fillna(0).to_numpy(float), auctions.covariates.select_dtypes("number")
    return [str(name) for name in numeric if stated.any() and np.array_equal(numeric[name].fillna(0), stated)]


def _texts(part: object) -> Iterator[str]:
    if isinstance(part, str):
        yield part
    elif is_dataclass(part):
        yield from _texts([getattr(part, field.name) for field in fields(part)])
    elif isinstance(part, list | tuple):
        for entry in part:
            yield from _texts(entry)


def _without(auctions: Auctions, unused: Collection[str]) -> Auctions:
    varying = {name: count for name, count in auctions.varying.items() if name not in unused}
    return replace(
        auctions, covariates=auctions.covariates.drop(columns=list(unused), errors="ignore"), varying=varying
    )
