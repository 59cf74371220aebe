"""Open Contracting (OCDS) releases and records, with the extensions for bids and lots, as one row a bid."""

from collections.abc import Iterator
from datetime import UTC, datetime

import pandas as pd

from bayesauction.data.files.records import Json, Record
from bayesauction.data.limits import check_size
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import counted, quoted
from bayesauction.errors import InputError

_COLUMNS = ("auction", "date", "estimate", "procuring_entity", "method", "category", "electronic_auction")
_BID_COLUMNS = ("bidder", "bid", "currency", "status", "won")
_SECTIONS = ("tender", "bids", "awards", "buyer")
# 'lowestCost' is the code of OCDS 1.0. 'costOnly' counts more than the price, such as the cost of upkeep.
_PRICE_ALONE = {"priceOnly", "lowestCost", "price"}


def releases_in(value: Json, source: str) -> list[Record]:
    """The releases in a release, a record, a package or a list of those; none if `value` is no OCDS."""
    if isinstance(value, list):
        return [release for part in value for release in releases_in(part, source)]
    if not isinstance(value, dict):
        return []
    if isinstance(value.get("ocid"), str) and any(
        isinstance(value.get(key), dict | list) for key in (*_SECTIONS, "tag")
    ):
        return [value] if "url" not in value or any(key in value for key in _SECTIONS) else []
    parts = (releases_in(value.get(key), source) for key in ("compiledRelease", "releases", "records"))
    if not (releases := next(filter(None, parts), [])) and "ocid" in value and value.get("releases"):
        raise InputError(
            f"{source}: the record {quoted(value['ocid'])} only links to its releases, which are not fetched.\n"
            "Download a release package, or records with a compiled release."
        )
    return releases


def read_releases(releases: list[Record], source: str) -> Sheet:
    """An auction for each tender, or for each of its lots. The sheet's `reasons` say which rows are not to be used."""
    processes: dict[str, list[Record]] = {}
    for release in releases:
        processes.setdefault(str(release["ocid"]), []).append(release)
    rows: list[tuple[Json, ...]] = []
    for ocid, history in processes.items():
        rows += _rows(ocid, history)
        check_size(source, len(rows), len(_COLUMNS + _BID_COLUMNS))
    frame = pd.DataFrame(rows, columns=[*_COLUMNS, *_BID_COLUMNS, "line", "reason", "criteria"], dtype=object)
    lines, reasons, criteria = (frame.pop(name).to_numpy() for name in ("line", "reason", "criteria"))
    if frame["bid"].isna().all():
        raise InputError(
            f"{source}: these Open Contracting releases give the amount of no bid.\n"
            "Only publishers who use the bids extension (bids.details, each with a value) can be read."
        )
    sheet = Sheet(frame, lines, source, "bid", reasons=reasons)
    sheet.notes.append(
        f"Read as Open Contracting data, in which the lowest bid wins: {counted(len(releases), 'release')} of "
        f"{counted(len(processes), 'tender')}."
    )
    if unstated := frame["auction"][(reasons == "") & ~criteria.astype(bool)].nunique():
        sheet.notes.append(
            f"No award criteria are stated for {counted(unstated, 'auction')}; price is taken to decide."
        )
    if rounds := frame["auction"][(reasons == "") & frame["electronic_auction"].astype(bool)].nunique():
        sheet.warnings.append(
            f"{counted(rounds, 'tender was', 'tenders were')} decided by an electronic auction, whose final bids were "
            "not sealed. For a first-price model, leave those out: --where 'not electronic_auction'."
        )
    return sheet


def _rows(ocid: str, history: list[Record]) -> Iterator[tuple[Json, ...]]:
    """The rows of one contracting process, from all its releases."""
    release = history[0]
    if len(history) > 1:
        history, release = sorted(history, key=_published), {}
        for update in history:
            release = _merged(release, {key: update[key] for key in _SECTIONS if key in update})
    tender, bids = _object(release.get("tender")), _objects(_get(release, "bids", "details"))
    lots = {str(lot.get("id")): lot for lot in _objects(tender.get("lots"))}
    awards = [award for award in _objects(release.get("awards")) if not _ended(award, "cancelled", "unsuccessful")]
    by_lot: dict[str, list[tuple[Record, bool]]] = {}
    if len(lots) == 1 or any(bid.get("relatedLots") for bid in bids) or not bids:
        by_lot = {name: [] for name in lots}
        by_lot |= {name: [] for bid in bids for name in _ids(bid.get("relatedLots"))}
    by_lot = by_lot or {"": []}
    for bid in bids:
        for name in (related := _ids(bid.get("relatedLots")) or by_lot):
            by_lot[name].append((bid, len(related) > 1))
    opened = next((update for update in history if update.get("bids")), history[-1]).get("date")
    for name, offers in by_lot.items():
        lot, whole = lots.get(name, {}), len(by_lot) == 1
        won = [award for award in awards if whole or name in (_ids(award.get("relatedLots")) or [name])]
        valid = [(bid, package) for bid, package in offers if not _why_no_bid(bid)]
        winners = [bid for bid, _ in valid if any(_is_awarded(bid, award, sure_of_lot=whole) for award in won)]
        criteria = _criteria(lot) or _criteria(tender)
        statistics = [
            each
            for each in _objects(_get(release, "bids", "statistics"))
            if whole or str(each.get("relatedLot")) == name
        ]
        stated = {str(each.get("measure")): n for each in statistics if isinstance(n := each.get("value"), int | float)}
        failed = _ended(lot, "unsuccessful") or _ended(tender, "unsuccessful") or stated.get("bids") == 0
        reasons = {
            "the tender was cancelled": any(_ended(each, "cancelled", "withdrawn") for each in (lot, tender)),
            "the award was direct": tender.get("procurementMethod") == "direct",
            "the award is not on price alone": not criteria <= _PRICE_ALONE,
            "the tender's bids are not published": not offers and not failed,
            "some of the tender's bids are not published": stated.get("validBids", 0) > len(valid)
            or ("validBids" not in stated and stated.get("bids", 0) > len(offers))
            or any(_get(bid, "value", "amount") is None for bid, _ in valid),
            "a bid is for several lots together": any(package for _, package in valid),
            "the tender has several winners": len(winners) > 1,
        }
        reason = next((text for text, holds in reasons.items() if holds), "")
        estimate = _object(lot.get("value") or (tender.get("value") if whole else None))
        units = {str(_get(bid, "value", "currency") or "").strip().upper() for bid, _ in valid}
        unit = str(estimate.get("currency") or "").strip().upper()
        received = max((str(bid["date"]) for bid, _ in offers if bid.get("date")), default=opened)
        auction = (
            ocid if whole else f"{ocid} / {name}",
            _get(lot, "tenderPeriod", "endDate") or _get(tender, "tenderPeriod", "endDate") or received,
            estimate.get("amount") if not unit or units <= {unit, ""} else None,
            _get(tender, "procuringEntity", "name") or _get(release, "buyer", "name"),
            tender.get("procurementMethod"),
            lot.get("mainProcurementCategory") or tender.get("mainProcurementCategory"),
            "electronicAuction" in _ids(tender.get("submissionMethod"))
            or any(_get(each, "techniques", "hasElectronicAuction") for each in (lot, tender)),
        )
        for bid in [bid for bid, _ in offers] or [{}]:
            yield (
                *auction,
                " + ".join(sorted(_parties(bid.get("tenderers")))),
                _get(bid, "value", "amount"),
                _get(bid, "value", "currency"),
                bid.get("status"),
                any(bid is winner for winner in winners) if winners else None,
                f"{bid.get('id', '-')} of {ocid}",
                reason or _why_no_bid(bid),
                bool(criteria),
            )


def _why_no_bid(bid: Record) -> str:
    if bid.get("submissionType") == "expressionOfInterest" or bid.get("status") == "invited":
        return "an invitation or an expression of interest"
    return f"a {bid['status']} bid" if bid.get("status") in ("disqualified", "withdrawn") else ""


def _is_awarded(bid: Record, award: Record, *, sure_of_lot: bool) -> bool:
    if related := _ids(award.get("relatedBids")) or _ids([award.get("relatedBid")]):
        return str(bid.get("id")) in related
    shared = _parties(bid.get("tenderers")) & _parties(award.get("suppliers"))
    return bool(shared and (sure_of_lot or award.get("relatedLots")))


def _criteria(part: Record) -> set[str]:
    """A code of the standard, or the types of the criteria that the extension for award criteria lists."""
    if isinstance(given := part.get("awardCriteria"), str):
        return {given} - {""}
    return {str(criterion["type"]) for criterion in _objects(_get(given, "criteria")) if criterion.get("type")}


def _merged(earlier: Record, later: Record) -> Record:
    """The standard's merge routine: null removes a field, objects merge by field, and lists of objects by id."""
    if not earlier:
        return later
    merged = dict(earlier)
    for key, value in later.items():
        if isinstance(value, dict):
            merged[key] = _merged(_object(earlier.get(key)), value)
        elif isinstance(value, list) and all(isinstance(item, dict) and "id" in item for item in value):
            known = {str(item.get("id")): item for item in _objects(earlier.get(key))}
            news = [_merged(known.pop(str(item["id"]), {}), item) for item in _objects(value)]
            merged[key] = [*known.values(), *news] if value or known else earlier.get(key)
        else:
            merged[key] = value
    return merged


def _published(release: Record) -> datetime:
    try:
        moment = datetime.fromisoformat(str(release.get("date")))
    except ValueError:
        raise InputError(
            f"The releases of {quoted(release['ocid'])} cannot be put in order: one has the date "
            f"{quoted(release.get('date'))}.\nWrite it as in 2024-03-14T10:00:00Z."
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _ended(part: Record, *statuses: str) -> bool:
    return (part.get("finalStatus") or part.get("status")) in statuses


def _get(value: Json, *path: str) -> Json:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _object(value: Json) -> Record:
    return value if isinstance(value, dict) else {}


def _objects(value: Json) -> list[Record]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _ids(value: Json) -> list[str]:
    return [str(item) for item in value if item is not None] if isinstance(value, list) else []


def _parties(value: Json) -> set[str]:
    return {str(party.get("id") or party.get("name") or "") for party in _objects(value)} - {""}
