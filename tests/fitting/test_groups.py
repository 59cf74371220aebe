import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.fitting.groups import split

pytestmark = pytest.mark.slow

REGIONS = {"../north": (60, 100), "=south": (60, 300), "tiny": (3, 100)}


@pytest.fixture(scope="module")
def bids(plain_model):
    parts = [
        plain_model.simulate(size, median_value=median, seed=size + median).rows[["auction", "bid"]].assign(region=name)
        for name, (size, median) in REGIONS.items()
    ]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(auction=table["region"] + table["auction"], row=table.index)


def test_each_group_gets_the_fit_it_would_get_alone_and_a_failure_is_reported(plain_model, bids):
    auctions = ba.read_auctions(bids)
    with pytest.warns(RuntimeWarning, match="'tiny' could not be fitted"):
        fits = plain_model.fit_by(auctions, "Region", seed=0, quick=True, workers=2, progress=False)
    assert "only 3 auctions" in fits.failures["tiny"]
    medians = fits.summary().query("parameter == 'median_value'").set_index("group")["mean"]
    assert medians.to_dict() == pytest.approx({"../north": 100, "=south": 300}, rel=0.06)
    alone = plain_model.fit(ba.read_auctions(bids.query("region == '=south'")), seed=0, quick=True, progress=False)
    pd.testing.assert_frame_equal(fits["=south"].values(), alone.values())


def test_no_auction_is_lost_between_groups(bids):
    groups = split(ba.read_auctions(bids.replace({"region": {"tiny": None}})), "region")
    assert {label: len(own) for label, own in groups.items()} == {"../north": 60, "=south": 60, "(empty)": 3}


@pytest.mark.parametrize(("column", "words"), [("regoin", "Did you mean"), ("row", "differs between the rows")])
def test_a_column_that_cannot_group_is_refused(bids, column, words):
    with pytest.raises(ba.InputError, match=words):
        split(ba.read_auctions(bids), column)


def test_the_command_writes_a_folder_for_each_group_and_resumes(bids, tmp_path, capsys):
    bids.to_csv(tmp_path / "bids.csv", index=False)
    out = tmp_path / "out"
    command = ["fit", str(tmp_path / "bids.csv"), "--values", "lognormal", "--no-heterogeneity", "--quick", "--quiet"]
    command += ["--by", "region", "--workers", "1", "--keep", "region", "--out", str(out)]
    assert main(command) == 3
    first = (out / "groups.csv").read_text()
    table = pd.read_csv(out / "groups.csv")
    assert table["group"].tolist() == ["../north", "'=south", "tiny"]
    assert table["status"].tolist() == ["converged", "converged", "failed"]
    kept, lost = (out / folder / "fit.nc" for folder in table["folder"][:2])
    assert kept.resolve().parent.parent == out.resolve()
    written = kept.read_bytes()
    lost.unlink()
    assert main(command) == 3
    assert "1 of 3 groups are fitted already" in capsys.readouterr().err
    assert (kept.read_bytes(), lost.exists(), (out / "groups.csv").read_text()) == (written, True, first)
    assert main([*command, "--interval", "0.5"]) == 3
    assert "2 of 3 groups are fitted already" in capsys.readouterr().err
    narrower = pd.read_csv(out / "groups.csv")
    assert (narrower["median_markup_lower"] > table["median_markup_lower"])[:2].all()
    assert (ba.load(kept).interval, list(ba.load(kept).data.covariates)) == (0.5, ["region"])
    assert {path.name for path in out.glob("[!.]*")} == {"groups.csv", *table["folder"][:2]}
