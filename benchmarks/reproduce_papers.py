"""Set the papers' printed results beside this package's. docs/papers.md explains every difference.

    python -m benchmarks.reproduce_papers [song] [an-hu-shum] [rezende] [zheng] [extensions]
        [--replications N] [--figures DIR]

None of the papers' data are to hand. Song's and An, Hu and Shum's results were simulations to begin with, Rezende's
prices are rebuilt from printed means and counts, and Zheng's lots are simulated from the printed estimates.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats

from bayesauction import InputError, classical
from bayesauction.classical.costly_entry.model import ExponentialMarket, shading
from bayesauction.classical.smoothing import Smoothing
from bayesauction.classical.uncertain_bidders import steps
from bayesauction.data.auctions import Auctions
from bayesauction.data.rows.reading import read_auctions
from bayesauction.theory.price_statistics import Rule, common_value_price, private_value_price
from benchmarks import paper_designs as designs
from benchmarks.paper_designs import FloatArray

# Rows are the 10th percentile, median, 90th percentile and mean over replications.
SONG_COLUMNS = ["estimated mean", "estimated sd", "true mean", "true sd"]
SONG_PRINTED = {
    "1": "17.33 4.378 17.65 4.509  17.88 4.939 17.93 4.738  18.52 5.523 18.23 4.900  17.95 5.409 17.93 4.736",
    "3": "21.02 3.14 21.92 4.61  22.01 3.91 22.54 5.08  23.20 5.03 23.14 5.57  22.14 4.66 22.53 5.09",
    "4": "16.12 2.92 16.10 3.27  16.83 3.62 16.63 3.54  17.57 4.27 17.16 3.79  16.83 3.61 16.63 3.53",
}

# Rezende's columns, one a line, for 2 to 20 bidders, in ten-thousandths. Table 4 has its minus signs removed.
REZENDE_FAMILIES = ("uniform", "normal", "lognormal", "chi-square")
REZENDE_TABLE_1 = """
-6188 0 3695 6158 7917 9237 10263 11083 11755 12314 12787 13192 13544 13851 14122 14362 14577 14771 14945
-6074 0 3168 5279 6844 8077 9088 9941 10677 11322 11895 12410 12876 13302 13693 14055 14391 14704 14997
-4304 -2030 -237 1279 2606 3793 4873 5865 6785 7645 8453 9216 9940 10628 11285 11915 12518 13099 13658
-4720 -2227 -68 1803 3445 4902 6213 7401 8489 9491 10420 11286 12096 12858 13576 14256 14902 15516 16101
"""
REZENDE_TABLE_4 = """
2508 1302 862 636 500 410 346 299 262 233 210 190 174 160 148 138 129 121 114
3761 2116 1465 1113 894 744 635 553 489 437 395 360 330 305 283 264 247 232 219
3761 2418 1831 1484 1251 1081 952 850 768 699 642 593 550 513 481 452 427 404 383
2508 1483 1101 897 770 682 617 568 528 495 468 445 425 408 393 379 367 356 346
3761 2341 1789 1487 1294 1158 1057 979 916 864 820 782 750 722 696 674 654 635 619
3761 2551 2055 1772 1586 1451 1349 1267 1201 1146 1098 1057 1021 990 961 936 913 892 873
4522 2674 2001 1646 1423 1270 1157 1069 1000 942 895 854 819 788 761 736 715 695 677
5443 3508 2750 2331 2061 1870 1726 1614 1523 1447 1383 1329 1281 1239 1201 1168 1138 1110 1085
4390 3077 2538 2231 2027 1880 1767 1677 1604 1542 1489 1443 1403 1367 1335 1306 1280 1256 1234
"""
# Tables 5 and 7, as bids:auctions:mean price.
PALM_PILOTS = """
2:167:58.82 3:141:59.63 4:109:91.68 5:92:109.82 6:92:109.99 7:91:136.57 8:82:145.31 9:88:182.05 10:93:139.77
11:80:160.15 12:104:162.11 13:93:184.43 14:72:199.03 15:73:198.21 16:66:187.46 17:60:214.40 18:77:217.64 19:88:228.21
20:63:204.15 21:51:198.53 22:63:220.01 23:52:217.47 24:54:218.39 25:50:221.85 26:53:219.85 27:35:226.79 28:29:242.82
29:30:242.71 30:34:236.44 31:25:233.96 32:15:228.80 33:12:246.58 34:13:239.61 35:9:172.84 36:7:182.14 37:5:242.10
38:4:190.00 39:4:206.25 40:3:278.50 42:1:212.50 43:2:292.50 44:3:293.35 45:1:300.00 46:1:322.00 47:1:310.00
48:1:167.50 53:1:305.00 58:1:222.50 64:1:281.00 67:1:225.00 90:1:291.00 93:1:205.00 106:1:280.00 126:1:285.50
128:1:215.50 134:1:280.00
"""
PALM_RESIDUAL_SD = 102.5
# The F statistic of Table 2, and the intercept and slope of Table 6.
PALM_PRINTED = [(4.0901, 77.72, 78.06), (3.3461, 79.48, 81.53), (1.4236, 93.45, 95.45), (1.3846, 90.65, 81.25)]
PALM_COMMON_VALUE_F = {0.5: 9.3214, 1: 8.2120, 2: 6.1900, 4: 4.4920, 16: 2.0024, 64: 4.4152}

ZHENG_REFERENCE = (12_931.57, 16.12, 19_243.17)


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string(na_rep='')}")


def numbers(text: str, rows: int) -> FloatArray:
    return np.array(text.replace(":", " ").split(), dtype=float).reshape(rows, -1)


def true_values(auctions: Auctions) -> FloatArray:
    assert auctions.truth is not None
    return auctions.truth["value"].to_numpy(float)


def song_replication(seed: int) -> dict[str, list[float]]:
    auctions = designs.song_design(seed=seed)
    truth = true_values(auctions)
    values = classical.song(auctions, transform="none", boundary="trim", bandwidth=1.06, bootstrap=0).values()
    kept = values["value"].notna().to_numpy()
    bid, value = values["bid"].to_numpy()[kept], values["value"].to_numpy()[kept]
    contested = 1 - (auctions.counts == 1).sum() / auctions.counts.sum()
    pairs = {"1, formula as printed": (value, truth[kept])}
    pairs["1, density of contested bids only"] = (bid + contested * (value - bid), truth[kept])

    # Tables 3 and 4 keep winners above the upper cut, to whom `song` gives no value, so call its first step.
    bids, places = auctions.bids, steps.BidPositions.of(auctions.recorded)
    smoothing, second = Smoothing("none", "trim", 2 * 1.06), places.second
    width = smoothing.bandwidth * bids[second].std(ddof=1) * len(auctions) ** -0.2
    value = bids + steps.from_top_two(bids, np.ones(len(bids)), places, smoothing, width).shading
    second = second[(bids[second - 1] >= bids[second].min() + width) & (bids[second] <= bids[second].max() - width)]
    second = second[np.isfinite(value[second - 1])]
    pairs["3"], pairs["4"] = ((value[place], truth[auctions.bid_rows][place]) for place in (second - 1, second))
    return {name: [f for x in pair for f in (x.mean(), x.std(ddof=1))] for name, pair in pairs.items()}


def song(replications: int | None, figures: Path | None) -> None:
    runs = [song_replication(seed) for seed in range(replications or 2000)]
    for name in runs[0]:
        results = np.array([run[name] for run in runs])
        ours = np.vstack([np.quantile(results, [0.1, 0.5, 0.9], axis=0), results.mean(axis=0)])
        sides = {"printed": numbers(SONG_PRINTED[name[0]], 4), "ours": ours}
        frames = {
            side: pd.DataFrame(rows, ["10%", "median", "90%", "mean"], SONG_COLUMNS) for side, rows in sides.items()
        }
        show(f"Song, Table {name} ({len(runs):,} simulated samples)", pd.concat(frames), 2)


def an_hu_shum_truth(bidders: int) -> pd.DataFrame:
    value = np.linspace(0.31, 0.99, 69)
    return pd.DataFrame(
        {"bid": designs.uniform_bid(value, bidders), "cdf": (value - 0.3) / 0.7, "value": value}
    ).assign(
        density=lambda t: 1 / (0.7 * (bidders - 1) * (1 - t["bid"] / value)), markdown=lambda t: 1 - t["bid"] / value
    )


def an_hu_shum_curves(estimate: classical.Estimate) -> pd.DataFrame:
    """The estimated and naive curves at the bids where the truth is tabulated."""
    table = estimate.table("bid_distributions").merge(estimate.table("markups"), on=["n", "bid"])
    parts = []
    for bidders, rows in table.groupby("n"):
        truth = an_hu_shum_truth(bidders)
        part = truth.add_prefix("true_").assign(n=bidders, bid=truth["bid"])
        for name in (prefix + kind for prefix in ("", "naive_") for kind in ("cdf", "density", "value")):
            part[name] = np.interp(part["bid"], rows["bid"], rows[name], np.nan, np.nan)
        parts.append(part)
    curves = pd.concat(parts)
    return curves.assign(**{f"{p}markdown": 1 - curves["bid"] / curves[f"{p}value"] for p in ("", "naive_")})


def an_hu_shum_errors(estimate: classical.Estimate, curves: pd.DataFrame) -> dict[str, float]:
    faults, tests = set(estimate.checks()["name"]), estimate.table("tests").set_index("test")["p_value"]
    errors = {
        "Pr(N*)": estimate.bidders()["probability"] - [0.22371, 0.35794, 0.41834],
        "matrix": estimate.table("misclassification")["probability"][1:] - [0.5625, 0.4375, 0.28877, 0.4492, 0.26203],
    }
    for bidders, rows in curves.groupby("n"):
        for name in ("cdf", "naive_cdf", "value", "naive_value"):
            errors[f"{name}, N* = {bidders}"] = rows[name] - rows["true_" + name.removeprefix("naive_")]
    return {
        **{f"median error: {name}": float(np.sqrt((error**2).mean())) for name, error in errors.items()},
        **{f"share: {fault}": fault in faults for fault in ("complex eigenvalues", "negative probabilities")},
        **{f"share: {name} test rejects at 5%": tests[name] < 0.05 for name in tests.index},
    }


def an_hu_shum_figure(curves: pd.DataFrame, title: str, path: Path) -> None:
    figure = Figure(figsize=(13, 8), layout="constrained")
    figure.suptitle(title)
    for row, (bidders, rows) in zip(figure.subplots(3, 4), curves.groupby("n"), strict=True):
        by_bid = rows.groupby("bid")
        low, middle, high = (by_bid.quantile(level) for level in (0.05, 0.5, 0.95))
        for axes, name in zip(row, ("cdf", "density", "value", "markdown"), strict=True):
            axes.fill_between(middle.index, low[name], high[name], alpha=0.2, label="90% of samples")
            axes.plot(middle[name], label="median estimate")
            axes.plot(middle[f"naive_{name}"], ":", label="naive")
            axes.plot(middle[f"true_{name}"], "k--", label="true")
            axes.set(
                title=f"{name}, N* = {bidders}", xlabel="bid", ylim=(0, {"density": 12, "value": 1.3}.get(name, 1))
            )
    figure.axes[0].legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def an_hu_shum(replications: int | None, figures: Path | None) -> None:
    columns = {}
    for size in (1000, 400):
        samples = [designs.an_hu_shum_design(size, seed) for seed in range(replications or 400)]
        for solution in ("eigenvectors", "constrained"):
            options = {"constrained": solution == "constrained", "cuts": designs.AN_HU_SHUM_CUTS, "bootstrap": 0}
            curves, errors = [], []
            for auctions in samples:
                try:
                    estimate = classical.an_hu_shum(auctions, **options)  # type: ignore[arg-type]
                except InputError:
                    continue
                curves.append(an_hu_shum_curves(estimate))
                errors.append(an_hu_shum_errors(estimate, curves[-1]))
            table = pd.DataFrame(errors).astype(float)
            column = table.median().where(table.columns.str.startswith("median"), table.mean())
            column["root mean square error: Pr(N*)"] = np.sqrt((table["median error: Pr(N*)"] ** 2).mean())
            column["share: no solution"] = 1 - len(errors) / len(samples)
            columns[size, solution] = column
            if figures:
                title = f"An, Hu and Shum's design, {size:,} simulated auctions, {solution}"
                an_hu_shum_figure(pd.concat(curves), title, figures / f"an-hu-shum-{size}-{solution}.png")
    show(f"An, Hu and Shum, Figures 1 to 4 as errors ({len(samples)} simulated samples)", pd.DataFrame(columns))


def palm_pilots() -> Auctions:
    """Made-up prices with exactly the printed counts, means and residual spread, which are all that matter."""
    bids, auctions, means = numbers(PALM_PILOTS, 56).T
    frame = pd.DataFrame(
        {"count": np.repeat(bids, auctions.astype(int)), "bid": np.repeat(means, auctions.astype(int))}
    )
    # One dear auction at each common count carries all the spread, which keeps every price positive.
    spike = (~frame["count"].duplicated() & (frame["count"] <= 20)).astype(float)
    residual = spike - spike.groupby(frame["count"]).transform("mean")
    frame["bid"] += residual * PALM_RESIDUAL_SD * np.sqrt((len(frame) - len(bids)) / (residual**2).sum())
    return read_auctions(frame, bid="bid", count="count", observed="winner")


def palm_fit(auctions: Auctions, **shape: object) -> tuple[float, float, float]:
    """The F statistic of a shape, and its intercept and slope."""
    estimate = classical.rezende(auctions, format="english", max_bidders=20, bootstrap=0, **shape)  # type: ignore[arg-type]
    tests = estimate.table("tests").set_index("hypothesis")["f"]
    name = shape.get("values")
    intercept, slope = estimate.summary()["mean"][:2]
    return tests[name] if isinstance(name, str) else tests.iloc[-2], intercept, slope


def rezende(replications: int | None, figures: Path | None) -> None:
    bidders, shown = np.arange(2, 21), [2, 3, 5, 10, 20]
    printed = dict(zip(REZENDE_FAMILIES, numbers(REZENDE_TABLE_1, 4) / 1e4, strict=True))
    table = {}
    for family, column in printed.items():
        table[family, "printed"], table[family, "ours"] = column, private_value_price(bidders, family)
    show("Rezende, Table 1", pd.DataFrame(table, bidders), 4)

    rules: tuple[Rule, ...] = ("english", "vickrey", "first-price")
    cases = [(rule, noise) for rule in rules for noise in (0.5, 1, 2)]
    rows = {}
    for (rule, noise), column in zip(cases, -numbers(REZENDE_TABLE_4, 9) / 1e4, strict=True):
        ours = common_value_price(bidders, noise, rule)
        rows[rule, noise] = {**{f"n = {n}": ours[n - 2] for n in shown}, "largest gap": np.abs(ours - column).max()}
    show("Rezende, Table 4: ours, and the largest gap from print over n = 2 to 20", pd.DataFrame(rows).T, 5)

    auctions, fits = palm_pilots(), {}
    for family, in_print in zip(REZENDE_FAMILIES, PALM_PRINTED, strict=True):
        fits[family, "printed"] = in_print
        fits[family, "ours, printed a(n)"] = palm_fit(auctions, values=dict(zip(bidders, printed[family], strict=True)))
        fits[family, "ours, exact a(n)"] = palm_fit(auctions, values=family)
    show("Rezende, Tables 2 and 6 (simulated prices)", pd.DataFrame(fits, ["F", "intercept", "slope"]).T)
    common = {s: (f, palm_fit(auctions, signal_noise=s)[0]) for s, f in PALM_COMMON_VALUE_F.items()}
    show("Rezende, Table 3: F by signal noise (simulated prices)", pd.DataFrame(common, ["printed", "ours"]))


def zheng_equation_7() -> dict[str, float]:
    """The reference auction if bidders weighted their rivals as the paper prints it."""
    mean, entrants, reserve = ZHENG_REFERENCE

    def chance(value: float) -> float:
        rank = -np.expm1(-value / mean)
        return np.expm1(entrants * rank) / rank / np.expm1(entrants)

    def profit(invited: float) -> float:
        return mean * (1 - (-np.expm1(-reserve / mean)) ** invited) / invited

    cost = integrate.quad(lambda value: chance(value) * np.exp(-value / mean), reserve, 60 * mean)[0]
    most = np.floor(optimize.brentq(lambda invited: profit(invited) - cost, 1, 100))
    bids = {f"bid at {v:,}": v - integrate.quad(chance, reserve, v)[0] / chance(v) for v in (25_000, 40_000, 100_000)}
    return {**bids, "entry cost": cost, "N0": most, "(lambda - N1) k": (entrants - most) * cost}


def zheng_reference() -> dict[str, float]:
    market = ExponentialMarket(*(np.array([number]) for number in ZHENG_REFERENCE))
    cost, most = market.entry_cost, market.most_who_all_enter()
    results = {
        f"bid at {v:,}": v - market.mean_value * shading((v - market.reserve) / market.mean_value, market.bids)
        for v in (25_000, 40_000, 100_000)
    }
    results |= {"entry cost": cost, "N0": most, "(lambda - N1) k": (market.entrants - most) * cost}
    results["expected welfare gain"] = market.outcome(most)[1] - market.open_welfare()
    results |= {f"revenue, {n} invited": market.outcome(np.array([float(n)]))[0] for n in (15, 16, 17, 25)}
    return {name: float(result[0]) for name, result in results.items()}


def zheng(replications: int | None, figures: Path | None) -> None:
    printed = {"entry cost": 725.13, "N0": 15, "(lambda - N1) k": 1006.29}
    sides = {"ours": zheng_reference(), "equation 7": zheng_equation_7(), "printed median": printed}
    show("Zheng, the reference auction", pd.DataFrame(sides), 2)

    truth = [*designs.ZHENG_LOG_MEAN_VALUE.values(), *designs.ZHENG_LOG_MEAN_ENTRANTS.values()]
    options = {"covariates": designs.ZHENG_FORMULA, "bidder_covariates": f"{designs.ZHENG_FORMULA} + potential"}
    estimates = [
        classical.zheng(designs.zheng_design(seed=seed), preliminary=False, bootstrap=0, **options)  # type: ignore[arg-type]
        for seed in range(replications or 200)
    ]
    runs = pd.concat(e.summary()[: len(truth)].assign(truth=truth) for e in estimates if e.converged)
    runs["covered"] = runs["truth"].between(runs["lower"], runs["upper"])
    table = runs.groupby("parameter", sort=False).agg(
        printed=("truth", "first"),
        mean=("mean", "mean"),
        spread=("mean", "std"),
        standard_error=("sd", "mean"),
        coverage=("covered", "mean"),
    )
    converged = sum(estimate.converged for estimate in estimates)
    show(f"Zheng, Table 6 as the truth ({converged} of {len(estimates)} simulated samples converged)", table)


def accuracy(estimates: list[classical.Estimate], parameter: str, truth: float) -> dict[str, float]:
    rows = pd.DataFrame([estimate.summary().set_index("parameter").loc[parameter] for estimate in estimates])
    covered = ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean() if rows["lower"].notna().any() else np.nan
    error = (rows["mean"] - truth).abs().median()
    return {"truth": truth, "median": rows["mean"].median(), "median error": error, "coverage": covered}


def song_extensions(seeds: range) -> None:
    rows = {}
    for size in (200, 2000):
        samples = (designs.song_design(size, seed, observed="top-two") for seed in seeds)
        estimates = [classical.song(sample, series_length=0, bootstrap=40, workers=1) for sample in samples]
        laws = [estimate.bidders() for estimate in estimates]
        worst = [(law["probability"] - stats.binom.pmf(law["n"], 12, 0.25)).abs().max() for law in laws]
        rows[size] = accuracy(estimates, "mean_bidders", 3) | {"largest error in a chance": np.median(worst)}
    show("Song, the number of bidders from the top two bids", pd.DataFrame(rows))


def an_hu_shum_extensions(seeds: range) -> None:
    rows = {}
    for size in (4000, 20_000):
        estimates = [classical.an_hu_shum(designs.an_hu_shum_design(size, seed), bootstrap=0) for seed in seeds]
        bounds = np.array([estimate.table("support")["bound"] for estimate in estimates])
        errors = np.nanmedian(np.abs(bounds - designs.uniform_bid(1, [2, 3, 4])), axis=0)
        rows[size] = {f"median error of the bound, N* = {n}": error for n, error in enumerate(errors, 2)}
        two = [e.table("bid_distributions").merge(e.table("standard_errors")).query("n == 2") for e in estimates]
        rows[size]["printed rule, N* = 2"] = np.nanmedian([t["bid"][t["density"] > 0].max() for t in two]) - 0.545
        at_bid = pd.DataFrame([{name: np.interp(0.45, table["bid"], table[name]) for name in table} for table in two])
        for name in ("density_sd", "density_sd_given_matrix"):
            rows[size][f"{name} over the spread, N* = 2"] = at_bid[name].median() / at_bid["density"].std()
        samples = (designs.an_hu_shum_design(size, seed, min_bids=1, shift=0.2) for seed in seeds)
        shifting = [classical.an_hu_shum(sample, cuts=(0.37, 0.52), bootstrap=0) for sample in samples]
        # With uniform values and two bidders, the bid b comes from the value b + sqrt(b² - r²).
        markups = [e.table("markups").query("n == 2 and bid < 0.375") for e in shifting]
        ratios = [((table["value"] - table["bid"]) / np.sqrt(table["bid"] ** 2 - 0.09)).median() for table in markups]
        rows[size]["markups over the truth when values shift, N* = 2"] = np.nanmedian(ratios)
    show("An, Hu and Shum, by auctions drawn", pd.DataFrame(rows), 4)


def rezende_extensions(seeds: range) -> None:
    rows, options = {}, {"format": "english", "bootstrap": 0}
    estimates = [classical.rezende(designs.rezende_reserve_design(2000, s), values="normal", **options) for s in seeds]
    rows["sd of values under a reserve, 2,000 auctions"] = accuracy(estimates, "sd_value[intercept]", 20)
    options |= {"covariates": "broken", "spread_covariates": "boxed", "values": "lognormal", "estimate_shape": True}
    for size in (500, 2000):
        samples = (designs.rezende_design(size, seed, family=stats.lognorm(0.5)) for seed in seeds)
        rows[f"sigma, {size:,} auctions"] = accuracy([classical.rezende(s, **options) for s in samples], "sigma", 0.5)
    show("Rezende, by nonlinear least squares", pd.DataFrame(rows).T)


def zheng_extensions(seeds: range) -> None:
    rows, options = {}, {"preliminary": False, "bootstrap": 0}
    for size, sigma in product((332, 2000), (None, 0.3, 0.5, 0.8)):
        runs = []
        for seed in seeds:
            if sigma:
                auctions, cost = designs.zheng_lognormal_design(size, seed, sigma)
                estimate = classical.zheng(auctions, **options)
            else:
                auctions, formula = designs.zheng_design(size, seed), designs.ZHENG_FORMULA
                cost = auctions.truth.groupby(auctions.rows["auction"])["entry_cost"].first().median()
                estimate = classical.zheng(
                    auctions, covariates=formula, bidder_covariates=f"{formula} + potential", **options
                )
            statuses = estimate.checks().query("name == 'shape'")["status"]
            runs.append(
                {
                    "entry cost over the truth": accuracy([estimate], "median_entry_cost", cost)["median"] / cost,
                    "test rejects at 1%": estimate.table("tests")["p_value"][0] < 0.01,
                    "warning": (statuses == "warn").any(),
                    "warning or note": len(statuses) > 0,
                }
            )
        rows[size, f"lognormal {sigma}" if sigma else "exponential"] = pd.DataFrame(runs).mean()
    show("Zheng, the shape of values", pd.DataFrame(rows).T, 2)


def extensions(replications: int | None, figures: Path | None) -> None:
    """What the papers suggest without a Monte Carlo study, and the corrections made to them."""
    for study in (song_extensions, an_hu_shum_extensions, rezende_extensions, zheng_extensions):
        study(range(replications or 40))


PAPERS = {"song": song, "an-hu-shum": an_hu_shum, "rezende": rezende, "zheng": zheng, "extensions": extensions}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)} (default: all)")
    parser.add_argument("--replications", type=int, help="simulated samples (default: 2,000, 400, 200 and 40 by study)")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="where to draw An, Hu and Shum's figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"no such paper: {', '.join(sorted(unknown))}")
    for name in arguments.papers or PAPERS:
        PAPERS[name](arguments.replications, arguments.figures)


if __name__ == "__main__":
    main()
