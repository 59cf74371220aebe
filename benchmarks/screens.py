"""The screens for collusion: false alarms on competitive bids, and what they find of simulated cartels.

    DATA=FOLDER python -m benchmarks.screens [size | cartels | prices | markets | speed ...]

Competitive bids are equilibrium bids. `markets` needs the files that docs/benchmarks.md describes, and plants cartels
in their real bids.
"""

import os
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesauction as ba

START, DAYS, TENDERS = np.datetime64("2015-01-01"), 2000, 300
COMPETITIVE = ("plain", "rounded", "coarsely rounded", "uneven spread", "asymmetric", "binding reserve", "inflation")
CARTELS = ("cluster", "distance", "distance, scattered")
BACKGROUNDS = ("plain", "uneven spread", "inflation")
# The competitive design; the cartel's start and end, as shares of the file's span; and the share that it rigs.
SPELLS = {
    "starts and ends": ("plain", 0.3, 0.6, 1.0),
    "the first four fifths": ("uneven spread", 0.0, 0.8, 1.0),
    "four in five tenders of its time, amid inflation": ("inflation", 0.1, 0.5, 0.8),
    "half, at any time": ("plain", 0.0, 1.0, 0.5),
    "a fifth, at any time": ("plain", 0.0, 1.0, 0.2),
}


def competitive_files(design: str, files: int, seed: int = 0, tenders: int = TENDERS) -> Iterator[pd.DataFrame]:
    """Procurements of 2 to 7 bidders, let once a fortnight, in four regions."""
    rng, total = np.random.default_rng(seed), files * tenders
    lots = pd.DataFrame({"estimate": rng.lognormal(13, 1, total).round()})
    lots["ceiling"] = lots["estimate"] * 1.1
    options: dict[str, object] = {"bidders": range(2, 8), "median_value": np.exp(13), "sigma": 0.12}
    model = ba.FirstPrice(ba.LogNormal(scale="estimate"))
    if design == "asymmetric":
        options |= {"bidders": {"large": [1, 2], "small": [1, 2, 3]}, "type_shift": {"small": 0.15}}
    elif design == "binding reserve":
        options |= {"reserve": "ceiling"}
    elif design == "uneven spread":
        model = ba.FirstPrice(ba.LogNormal(scale="estimate", spread="log(estimate)"), spread_heterogeneity=True)
        options |= {"spread_coefficients": [-0.3], "spread_heterogeneity": 0.3}
    auctions = model.simulate(lots, procurement=True, heterogeneity=0.1, seed=seed, **options)
    days = 14 * rng.integers(DAYS // 14, size=total)
    lots = lots.assign(file=np.arange(total) // tenders, date=START + days, region=rng.choice([*"NESW"], total))
    table = lots.iloc[auctions.bid_auction].assign(auction=auctions.bid_auction, bid=auctions.bids)
    if design == "inflation":  # 8% a year, which the estimate does not follow
        table["bid"] *= 1.08 ** (days[auctions.bid_auction] / 365)
    elif design == "rounded":  # to three digits, or by a third of bidders to two
        step = 10 ** (np.floor(np.log10(table["bid"])) - 2 + (rng.random(len(table)) < 1 / 3))
        table["bid"] = step * np.round(table["bid"] / step)
    elif design == "coarsely rounded":  # to a discount on the estimate, in steps of 2%
        table["bid"] = table["estimate"] * np.round(50 * table["bid"] / table["estimate"]) / 50
    return (own.reset_index(drop=True) for _, own in table.groupby("file"))


def rig(table: pd.DataFrame, rigged: pd.Series, cartel: str, rng: np.random.Generator) -> pd.DataFrame:
    """The winner asks 10% more than it would have, and the others cover. `rigged` marks rows."""
    winning, tender = table.groupby("auction")["bid"].transform("min"), pd.factorize(table["auction"])[0]
    gap, own = rng.uniform(size=tender.max() + 1)[tender], np.abs(rng.normal(size=len(table)))
    cover = {
        "cluster": 0.005 + 0.015 * gap + 0.02 * own,
        "distance": 0.04 + 0.06 * gap + 0.03 * own,
        "distance, scattered": 0.05 + 0.05 * gap + 0.1 * own,
    }[cartel]
    loses = table.groupby("auction")["bid"].rank(method="first") > 1
    return table.assign(bid=table["bid"].where(~rigged, 1.1 * winning * (1 + cover * loses)), rigged=rigged)


def screened(table: pd.DataFrame, scale: str | None = "estimate", by: str | None = None, **reading: str) -> "ba.Screen":
    columns = table.columns.intersection(["auction", "bid", "estimate", "ceiling", "date", "region"])
    rows = table[columns].assign(firm=range(len(table)))
    with warnings.catch_warnings(action="ignore", category=ba.DataWarning):
        auctions = ba.read_auctions(rows, procurement=True, bidder_id="firm", **reading)
    return ba.screen(auctions, scale=scale, by=by)


def area_under_roc(result: "ba.Screen", table: pd.DataFrame, column: str = "score") -> float:
    rigged = table.groupby(table["auction"].astype(str))["rigged"].first()
    scores = result.tenders.set_index("auction")[column].reindex(rigged.index)
    return stats.mannwhitneyu(scores[rigged], scores[~rigged]).statistic / (rigged.sum() * (~rigged).sum())


def between(table: pd.DataFrame, first: float, last: float) -> pd.Series:
    """The rows whose dates lie between those shares of the file's span."""
    return ((table["date"] - table["date"].min()) / np.ptp(table["date"].to_numpy())).between(first, last)


def size(files: int = 200) -> None:
    print(f"Share of {files} competitive files rejected at 5%: for the whole file, and for any of four regions.")
    for design in COMPETITIVE:
        reading = {"date": "date"} | ({"reserve": "ceiling"} if design == "binding reserve" else {})
        rejected = []
        for table in competitive_files(design, files):
            tests = screened(
                table.drop(columns=[] if "reserve" in reading else "ceiling"), by="region", **reading
            ).tests
            rejected.append((tests["p_value"] < 0.05).groupby([tests["test"], tests["group"] != "all"]).any())
        shares = pd.concat(rejected, axis=1).mean(axis=1)
        print(
            design,
            *(f"{test} {shares[test, False]:.3f}, {shares[test, True]:.3f}" for test in shares.index.levels[0]),
            sep="; ",
            flush=True,
        )


def cartels(files: int = 20) -> None:
    print(f"Means over {files} files: area under the ROC curve with dates (its least) and without; share of files in")
    print("which a period is found, and in which the missing-bids test rejects.")
    rng, tables = np.random.default_rng(1), {design: [*competitive_files(design, files, 1)] for design in BACKGROUNDS}
    for cartel in CARTELS:
        for name, (design, first, last, share) in SPELLS.items():
            rows = []
            for table in tables[design]:
                chosen = rng.random(table["auction"].max() + 1)[table["auction"]] < share
                table = rig(table.drop(columns="ceiling"), between(table, first, last) & chosen, cartel, rng)
                dated = screened(table, date="date")
                areas = area_under_roc(dated, table), area_under_roc(screened(table), table)
                rows.append((*areas, len(dated.periods) > 0, dated.tests["p_value"][0] < 0.05))
            with_dates, without, found, missing = np.mean(rows, axis=0)
            least = min(rows)[0]
            print(
                f"{cartel}; {name}; {with_dates:.3f} ({least:.3f}); {without:.3f}; {found:.2f}; {missing:.2f}",
                flush=True,
            )


def prices(files: int = 200) -> None:
    rng, rows = np.random.default_rng(2), []
    for table in competitive_files("inflation", files, 2):
        table = rig(table.drop(columns="ceiling"), between(table, 0.3, 0.6), "distance", rng)
        rows.append(screened(table, date="date").periods.nlargest(1, "auctions"))
    found = pd.concat(rows)
    covered = (found["lower"] <= 0.1) & (found["upper"] >= 0.1)
    print(f"Prices raised by 10% amid inflation: found in {len(found)} of {files} files, at a mean of", end=" ")
    print(f"{found['price_change'].mean():.1%}, and {covered.mean():.0%} of the 90% intervals hold the truth.")


def real_bids(name: str) -> pd.DataFrame:
    names = {"ProjectID": "auction", "Bid": "bid", "Estimate": "estimate"}
    table = pd.read_csv(Path(os.environ["DATA"]) / name).rename(columns=names).drop_duplicates()
    return table[table.groupby("auction")["bid"].transform("size") > 1].reset_index(drop=True)


def markets(plantings: int = 20) -> None:
    folder, rng = Path(os.environ["DATA"]), np.random.default_rng(3)
    tsuchiura = ba.read_auctions(folder / "tsuchiura.csv", auction="pid", procurement=True, reserve="reserveprice")
    results = {"Tsuchiura": ba.screen(tsuchiura), "timber": ba.screen(ba.load_example())}
    caltrans = real_bids("caltrans.csv")
    for name, result in (results | {"Caltrans": screened(caltrans)}).items():
        print(f"Missing bids in {name}: p = {result.tests['p_value'][0]:.2g}")
    place = caltrans.groupby("auction")["bid"].rank(method="first") - 1
    planted = 1.3 * caltrans["estimate"] * np.where(place == 0, 1, 1.1 + 0.003 * (place - 1))
    for fewest in (2, 3):
        hits = []
        for _ in range(plantings):
            ids = rng.choice(caltrans["auction"][place == fewest - 1], 30, replace=False)
            result = screened(caltrans.assign(bid=planted.where(caltrans["auction"].isin(ids), caltrans["bid"])))
            hits.append(result.first(45)["auction"].isin(ids.astype(str)).sum())
        print(
            f"30 Caltrans tenders of {fewest} or more bids rigged: {min(hits)} to {max(hits)} in the top 45,", end=" "
        )
        print(f"{np.mean(hits):.1f} on average over {plantings} plantings.")


def speed() -> None:
    table = next(competitive_files("plain", 1, tenders=3400))
    table = rig(table, between(table, 0.3, 0.6), "distance", np.random.default_rng(4))
    with tempfile.TemporaryDirectory() as folder:
        table.drop(columns=["ceiling", "rigged", "file"]).to_csv(file := Path(folder, "bids.csv"), index=False)
        flags = "--procurement --scale estimate --covariates log(estimate) --date date --by region --out"
        command = [
            sys.executable,
            "-c",
            "from bayesauction.cli.main import main; exit(main())",
            "screen",
            file,
            *flags.split(),
            Path(folder, "out"),
        ]
        subprocess.run(command, check=True, capture_output=True)
    print(
        f"The command took {sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]):.1f} s of CPU on {len(table):,} bids."
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (size, cartels, prices, markets, speed)}
    for name in sys.argv[1:] or studies:
        studies[name]()
