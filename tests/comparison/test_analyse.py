"""`analyse`: what it keeps and drops, its files, and what happens when a part of it fails."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.comparison.analysis import running, screening
from bayesauction.comparison.analysis.candidates import Candidate
from bayesauction.comparison.analysis.modes import score_at_mode
from bayesauction.comparison.averaging import averaged_tables
from bayesauction.comparison.weighing import model_weights
from bayesauction.fitting.running import fit_plan
from bayesauction.jobs.progress import Stages
from bayesauction.report.methods import analysis_recipe
from bayesauction.report.reference import bidders_are_counted
from bayesauction.results.saved import netcdf
from bayesauction.sampling.settings import Sampling
from benchmarks.uneven_spread import uneven_procurements
from tests.game import Game, exactly

COLUMNS = ["model", "elpd", "difference", "difference_se", "weight", "median_markup", "lower", "upper", "note"]
COLUMNS += ["method", "against", "elpd_at_mode"]
QUICK = ["--procurement", "--scale", "size", "--quick", "--quiet", "--seed", "0"]


def read(frame):
    return ba.read_auctions(frame.drop(columns="cost"), auction="auction", bid="bid", procurement=True)


def screened(auctions, base=None, reduced=True):
    found = screening.Screening(auctions, Stages(), screening.allowance_for(auctions))
    found.score_reduced_form(ba.ReducedForm(scale="size", bidders="either") if reduced else None)
    found.score_theories(base or ba.FirstPrice(ba.LogNormal(scale="size")))
    return found


@pytest.mark.slow
def test_on_textbook_bids_nothing_is_invented():
    found = screened(read(uneven_procurements(300, "known", seed=0, uneven=False)))
    assert found.standing[0].name == "known"
    assert not any("spread" in trial.name for trial in found.trials)
    assert found.outpredicted_by is None


@pytest.mark.slow
def test_where_bids_ignore_rivals_one_model_stands_for_both_kinds_of_hidden_bidders():
    model = ba.English(ba.LogNormal(), ba.Uncertain("poisson"))
    found = screened(model.simulate(80, reserve=90, mean_bidders=4, seed=0), model, reduced=False)
    assert "uncertain" in [trial.name for trial in found.trials]
    assert "uncertain stands for it" in found.untried["latent"]
    assert "first-price" in found.untried["reduced form"]


def test_the_score_at_the_mode_is_within_its_error_of_leaving_auctions_out(sampled):
    mode, table = score_at_mode(sampled._results.plan), sampled.auctions()
    assert abs(mode.of_bids.sum() - table["elpd"].sum()) < mode.error < 3
    assert np.abs(mode.of_bids - table["elpd"]).mean() < 0.02


def test_weights_follow_the_scores_and_leave_no_kept_model_outside_the_interval():
    noise = np.random.default_rng(0).normal(size=(400, 3))
    scores = pd.DataFrame(0.2 * (noise - noise.mean(axis=0)) - [0, 0, 0.025], columns=["a", "b", "c"])
    weights = model_weights(scores, dict.fromkeys(scores, False))
    assert weights.to_numpy() == pytest.approx([0.45, 0.45, 0.1], abs=0.03)
    assert weights.sum() == pytest.approx(1)
    doubted = model_weights(scores[["a", "b"]], {"a": False, "b": True})
    assert doubted["b"] == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(
    ("formula", "scale", "spread"),
    [(None, "size", "log(size)"), ("log(size)", "size", "log(size)"), ("x", "lot size", "x + log(`lot size`)")],
)
def test_spread_may_move_with_the_covariates_and_with_the_scale_once(formula, scale, spread):
    frame = uneven_procurements(20, "known", seed=0)
    auctions = read(frame.assign(x=frame["auction"] % 3, **{"lot size": frame["size"]}))
    candidate = Candidate("known", ba.FirstPrice(ba.Spline(formula, scale))).with_spread(auctions)
    assert candidate.spec.values.spread == spread


@pytest.mark.slow
def test_an_average_spans_its_models():
    auctions = ba.FirstPrice(ba.LogNormal()).simulate(150, bidders=[2, 3, 6], sigma=0.3, seed=0)
    known, unsure = (
        ba.FirstPrice(ba.LogNormal(), own, heterogeneity=False).fit(auctions, seed=0, quick=True, progress=False)
        for own in (ba.Known(), ba.Uncertain("poisson"))
    )
    tables = averaged_tables([(known._results, 0.6), (unsure._results, 0.4)], 0.9)
    markups = [own.set_index("parameter").loc["median_markup"] for own in (known.summary(), unsure.summary())]
    both = tables["summary"].set_index("parameter").loc["median_markup"]
    assert both["mean"] == pytest.approx(0.6 * markups[0]["mean"] + 0.4 * markups[1]["mean"], rel=0.01)
    assert both["lower"] < min(own["mean"] for own in markups) < max(own["mean"] for own in markups) < both["upper"]
    each = [fit.markups()["markup"] for fit in (known, unsure)]
    assert (tables["markups"]["lower"] < 1.02 * np.minimum(*each)).all()
    assert (tables["markups"]["upper"] > 0.98 * np.maximum(*each)).all()
    assert tables["bidders"]["probability"].sum() == pytest.approx(1, abs=1e-4)
    assert bidders_are_counted(known._results)
    assert not bidders_are_counted(replace(known._results, tables=tables))


@pytest.fixture(scope="module")
def frame():
    return uneven_procurements(150, "uncertain", seed=0)


@pytest.fixture(scope="module")
def folder(frame, tmp_path_factory):
    """A run in which one model breaks, and which is interrupted once and resumed."""
    folder = tmp_path_factory.mktemp("analysis")
    frame.drop(columns="cost").to_csv(folder / "bids.csv", index=False)
    command = ["analyze", str(folder / "bids.csv"), *QUICK, "--out", str(folder / "out")]

    def breaking(plan):
        if plan.spec.bidders.has_entry:
            raise ZeroDivisionError("no mode")
        return score_at_mode(plan)

    def interrupted(*_):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screening, "score_at_mode", breaking)
        with pytest.MonkeyPatch.context() as once:
            once.setattr(running, "weigh", interrupted)
            assert main(command) == 130
        assert [path.name for path in (folder / "out").iterdir()] == ["unfinished"]
        patch.setattr(running, "fit_plan", lambda *_: pytest.fail("A finished model was sampled again."))
        assert main(command) == 0
    return folder / "out"


@pytest.mark.slow
def test_the_folder_holds_a_fits_files_and_every_model_considered(folder):
    names = {path.name for path in folder.glob("[!.]*")}
    tables = {"summary", "values", "markups", "auctions", "bidders", "distribution", "models"}
    tables |= {"margins", "markups_by_size", "sensitivity"}
    assert names - {"entry.csv"} == {
        "fit.nc",
        "checks.json",
        "report.html",
        "results.xlsx",
        *(f"{name}.csv" for name in tables),
    }
    models = pd.read_csv(folder / "models.csv")
    assert list(models.columns) == COLUMNS
    assert "reduced form" in models["model"].tolist()
    by_name = models.set_index("model")
    for row in models.dropna(subset="elpd").itertuples():
        rival = by_name.loc[row.against, "elpd" if row.method == "draws" else "elpd_at_mode"]
        assert row.difference == pytest.approx(row.elpd - rival, abs=1e-6)
        assert row.difference <= 0
    assert models["weight"].sum() == pytest.approx(1)
    assert models["note"].notna().all()
    assert "ZeroDivisionError: no mode" in by_name["note"]["entry + spread"]
    checks = {check["name"]: check["status"] for check in json.loads((folder / "checks.json").read_text())["checks"]}
    assert checks["models that failed"] == "warn"


@pytest.mark.slow
def test_bidders_who_do_not_know_their_number_and_uneven_spread_are_found(frame, folder):
    analysis = ba.load(folder)
    assert next(iter(analysis.weights)) == "uncertain + spread"
    assert analysis.weights["uncertain + spread"] > 0.6
    values = analysis.values()
    assert values["markup"].median() == pytest.approx((1 - frame["cost"] / frame["bid"]).median(), rel=0.2)
    assert frame["cost"].between(values["lower"], values["upper"]).mean() > 0.85


@pytest.mark.slow
def test_a_saved_analysis_opens_whole_and_answers_for_the_average(folder, tmp_path):
    analysis = ba.load(folder)
    assert isinstance(analysis, ba.Analysis)
    analysis.save(tmp_path / "again.nc")
    again = ba.load(tmp_path / "again.nc")
    assert again.weights == analysis.weights
    pd.testing.assert_frame_equal(again.models(), analysis.models())
    pd.testing.assert_frame_equal(again.predict(), analysis.predict())
    usual, wider = (analysis.summary(interval=mass).set_index("parameter").loc["median_markup"] for mass in (0.9, 0.98))
    assert wider["lower"] < usual["lower"] < usual["upper"] < wider["upper"]
    table = ba.compare({"analysis": analysis}, yardstick=True).set_index("model")
    assert table["elpd"]["analysis"] == pytest.approx(analysis.models().query("weight > 0")["elpd"].max(), abs=3)


@pytest.mark.slow
def test_an_analysis_advises_the_bid_that_is_best_against_the_true_rivals(frame, folder):
    """In equilibrium that is the bid that was made, so costs from the middle of the file should lead back to theirs."""
    middle = frame[(frame["cost"] / frame["size"]).rank(pct=True).between(0.3, 0.7)][:20]
    advice = ba.load(folder).advise(middle[["size", "cost"]], value="cost")
    advised, made = (
        np.mean(bids / middle["cost"].to_numpy() - 1) for bids in (advice["bid"], middle["bid"].to_numpy())
    )
    assert advised == pytest.approx(made, rel=0.35)


@pytest.mark.slow
def test_affiliated_values_are_shown_beside_the_answer_and_give_larger_markups(folder):
    (affiliated,) = pd.read_csv(folder / "sensitivity.csv").itertuples()
    answer = ba.load(folder).summary().set_index("parameter").loc["median_markup", "mean"]
    assert affiliated.lower < affiliated.median_markup < affiliated.upper
    assert affiliated.median_markup > answer
    assert "With affiliated costs" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_recipe_asks_for_what_was_asked_and_not_for_quick_mode_that_the_analysis_chose(folder, tmp_path):
    netcdf.save(replace(ba.load(folder)._average, sampling=Sampling(np.int64(7))), tmp_path / "fit.nc")
    assert analysis_recipe(ba.load(tmp_path)._average).endswith("ba.analyse(auctions, scale='size', seed=7)")


@pytest.mark.slow
def test_policy_takes_the_folder_and_the_report_still_leads_with_the_average(folder):
    assert main(["policy", str(folder), "--seller-value", "1.5 * size"]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.index("The typical bid lay above") < page.index("<h2>Policy</h2>") < page.index("<h2>Models</h2>")
    assert "Trust what winners kept less than its range suggests" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [({"format": "dutch"}, "format is 'dutch'"), ({"scale": "sise"}, "size"), ({"workers": 0}, "workers is 0")],
)
def test_bad_input_is_refused_before_any_model_is_tried(frame, options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.analyse(read(frame), progress=False, **options)
    with pytest.raises(ba.InputError, match=r"workers is 0|format is|takes Auctions, not a DataFrame"):
        ba.analyse(frame, progress=False, **options)


@pytest.mark.slow
def test_a_file_with_types_is_analysed_by_typed_models():
    frame = uneven_procurements(60, "known", seed=0, uneven=False).drop(columns="cost")
    frame = frame[frame.groupby("auction")["bid"].transform("size") <= 4]
    auctions = ba.read_auctions(frame.assign(kind=np.arange(len(frame)) % 2), procurement=True, bidder_type="kind")
    found = screened(auctions)
    assert {"known", "uncertain", "entry"} <= {trial.candidate.theory for trial in found.trials}
    assert all(trial.plan.type_names == ("0", "1") for trial in found.scored)


@pytest.mark.slow
def test_where_no_equilibrium_explains_the_bids_the_reduced_form_answers_and_says_why(tmp_path, capsys):
    """Bids have a long upper tail among five bidders and a long lower one among two, which no values explain."""
    rng = np.random.default_rng(0)
    auction = np.repeat(np.arange(240), sizes := np.tile([2, 2, 5], 80))
    errors = np.where(sizes[auction] == 2, -1, 1) * (rng.exponential(0.2, len(auction)) - 0.2)
    pd.DataFrame({"auction": auction, "bid": 100 * np.exp(errors)}).to_csv(tmp_path / "bids.csv", index=False)
    assert main(["analyse", str(tmp_path / "bids.csv"), "--quick", "--quiet", "--out", str(tmp_path / "out")]) == 0
    provisional, first, *_ = capsys.readouterr().out.splitlines()
    assert provisional.startswith("Provisional")
    assert first.startswith("No competitive equilibrium explained the bids")
    assert "likely cause" in first
    analysis = ba.load(tmp_path / "out")
    assert analysis.weights == {"reduced form": 1.0}
    assert set(analysis.models()["method"]) <= {"mode", "not scored"}
    assert "if bidders know their number" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert main(["policy", str(tmp_path / "out")]) == 2
    assert "cannot say how bidders would answer" in capsys.readouterr().err


@pytest.mark.slow
def test_under_a_floor_equilibrium_models_are_unsuited_and_missing_bids_lead_the_findings(tmp_path, capsys):
    """Every loser keeps 5% away from the winner."""
    rng = np.random.default_rng(0)
    bids = np.sort(rng.lognormal(4.6, 0.1, (150, 3))) * [1, 1.05, 1.05]
    frame = pd.DataFrame(
        {"auction": np.arange(450) // 3, "bid": bids.ravel(), "least": rng.normal(80, 3, 150).repeat(3)}
    )
    frame.to_csv(tmp_path / "bids.csv", index=False)
    flags = ["--procurement", "--floor", "least", "--secret-floor", "--quick", "--quiet"]
    assert main(["analyse", str(tmp_path / "bids.csv"), *flags, "--out", str(tmp_path / "out")]) == 0
    first = capsys.readouterr().out.splitlines()[1]
    assert first.startswith("The markups below assume competition") and "bayesauction screen" in first
    models = ba.load(tmp_path / "out").models().set_index("model")
    assert models["weight"]["reduced form"] == 1
    assert models["note"].drop("reduced form").str.startswith("Unsuited").all()


@pytest.mark.slow
def test_the_reduced_form_stands_in_for_a_theory_that_is_too_costly(monkeypatch):
    """With one number of bidders throughout, nothing tells whether they knew it."""
    bids = Game(stats.lognorm(0.3, scale=100), exactly(3)).play(80, np.random.default_rng(0))[:, :3]
    auctions = ba.read_auctions(pd.DataFrame({"auction": np.arange(240) // 3, "bid": bids.ravel()}))
    monkeypatch.setattr(screening, "work_of", lambda plan: 3.0 if plan.spec.bidders.number_is_known else 1e6)
    analysis = ba.analyse(auctions, seed=0, quick=True, progress=False)
    assert analysis.weights == {"known": 0.5, "reduced form": 0.5}
    assert "stands in" in analysis.checks().set_index("name")["message"]["equilibrium models"]
    assert analysis.summary()["parameter"].tolist() == ["median_value", "median_markup", "median_winner_markup"]
    assert "one of two information structures" in analysis.predict()["note"][0]


@pytest.mark.slow
def test_if_every_model_that_was_chosen_fails_the_next_best_is_sampled(monkeypatch):
    def failing(spec, *others):
        if isinstance(spec.bidders, ba.Known | ba.Uncertain):
            raise ZeroDivisionError
        return fit_plan(spec, *others)

    monkeypatch.setattr(running, "fit_plan", failing)
    auctions = ba.FirstPrice(ba.LogNormal(), ba.Uncertain("poisson")).simulate(60, mean_bidders=5, min_bids=2, seed=0)
    analysis = ba.analyse(auctions, seed=0, quick=True, progress=False, workers=1)
    assert "entry" in analysis.weights
    assert analysis.optimal_reserve()["estimate"].notna().any()


@pytest.mark.slow
def test_a_model_that_runs_out_of_work_is_set_aside_before_its_tables_are_made(monkeypatch, capsys):
    monkeypatch.setattr(running, "gradient_limits", lambda plans, allowance: iter([200] * len(plans)))
    analysis = ba.analyse(ba.FirstPrice(ba.LogNormal()).simulate(60, seed=0), seed=0, workers=1)
    assert analysis.converged
    assert analysis.weights == {"reduced form": 1.0}
    assert "did not converge within the limit" in analysis.models().set_index("model")["note"]["known"]
    assert "models that failed" not in set(analysis.checks()["name"])
    finishing = [line for line in capsys.readouterr().err.splitlines() if "Working out results..." in line]
    assert finishing == ["Sampling the reduced form: Working out results..."]


@pytest.mark.parametrize("command", [["analyse"], ["fit"], ["fit", "--reduced-form"]])
def test_bids_capped_at_the_winning_end_stop_the_command(command, tmp_path, capsys):
    frame = uneven_procurements(60, "known", seed=0, uneven=False)
    frame.assign(bid=np.maximum(frame["bid"], frame["size"]).round(6)).to_csv(tmp_path / "bids.csv", index=False)
    flags = ["--bid", "bid", "--procurement", "--scale", "size", "--out", str(tmp_path / "out")]
    assert main([command[0], str(tmp_path / "bids.csv"), *command[1:], *flags]) == 2
    assert "at 1.00 times 'size' and none below it" in capsys.readouterr().err


def test_rounded_bids_are_not_taken_for_capped_ones():
    bids = np.random.default_rng(0).integers(5, 12, 600)
    assert ba.FirstPrice().describe(ba.read_auctions(pd.DataFrame({"auction": np.arange(600) // 3, "bid": bids})))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")
def test_an_analysis_counts_the_same_outliers_in_its_checks_and_its_table():
    """Winning bids rise step by step past the highest that two bidders would make, so the models disagree on some."""
    model, disagreements = ba.FirstPrice(ba.LogNormal(), heterogeneity=False), []
    for seed in (1, 2):
        rows = model.simulate(50, bidders=[2, 3], seed=seed).rows[["auction", "bid"]]
        pairs = rows[rows.groupby("auction")["bid"].transform("size") == 2]
        rows.loc[pairs.groupby("auction")["bid"].idxmax()[:6], "bid"] = pairs["bid"].max() * np.geomspace(1.05, 1.6, 6)
        analysis = ba.analyse(ba.read_auctions(rows.round(2)), seed=0, quick=True, workers=1, progress=False)
        marked, *by_model = (
            fit.values()["note"].str.startswith("outlier").sum() for fit in (analysis, *analysis.fits.values())
        )
        disagreements.append(len(set(by_model)) > 1)
        assert analysis.checks().set_index("name")["message"]["outliers"].startswith(f"{marked} of the")
    assert any(disagreements)
