import numpy as np
import pandas as pd
import pytest

from bayesauction import InputError, read_auctions
from bayesauction.data.formula.design import design_matrix, positive_column, usable_for


@pytest.mark.parametrize("formula", [None, "", "1"])
def test_no_formula_gives_no_columns(sales, formula):
    design = design_matrix(read_auctions(sales), formula)
    assert design.matrix.shape == (6, 0)
    assert design.for_new(pd.DataFrame(index=range(2))).shape == (2, 0)


def test_columns_are_in_natural_units_with_the_first_category_as_base(sales):
    design = design_matrix(read_auctions(sales), "log(volume) + C(forest) + species")
    assert design.names == ("log(volume)", "C(forest)[T.7]", "C(forest)[T.10]", "species[T.pine]")
    np.testing.assert_allclose(design.matrix[3], [np.log(80), 0, 1, 1])


@pytest.mark.parametrize("name", ["Área total", "`Área total`", "area_total", "ÁREA TOTAL"])
def test_names_with_spaces_and_accents(sales, name):
    design = design_matrix(read_auctions(sales), f"sqrt({name}):volume")
    np.testing.assert_allclose(design.matrix[:, 0], (np.sqrt(sales["Área total"]) * sales["volume"])[:6])


@pytest.mark.parametrize("name", ["class", "C", "Intercept", "size (m²)", "a-b"])
def test_names_that_mean_something_else_to_python_or_formulas(sales, name):
    design = design_matrix(read_auctions(sales.rename(columns={"volume": name})), f"{name} + C(forest)")
    assert design.matrix[:, 0].tolist() == sales["volume"][:6].tolist()


def test_new_auctions_get_the_same_categories_and_transforms(sales):
    design = design_matrix(read_auctions(sales), "scale(volume) + C(forest) + I(species == 'oak'):center(volume)")
    np.testing.assert_allclose(design.matrix[:, 0].std(ddof=1), 1)
    new = sales.iloc[[2]].rename(columns=str.upper).astype({"FOREST": float})
    np.testing.assert_allclose(design.for_new(new), design.matrix[[2]])


def test_new_auctions_need_known_categories_and_every_column(sales):
    design = design_matrix(read_auctions(sales), "volume + species")
    with pytest.raises(InputError, match=r"(?s)'elm'.*'oak', 'pine'"):
        design.for_new(pd.DataFrame({"volume": [1], "species": ["elm"]}))
    with pytest.raises(InputError, match="no column 'volume'"):
        design.for_new(pd.DataFrame({"species": ["oak"]}))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_constant_and_collinear_columns_are_dropped_in_any_unit(sales, unit):
    frame = sales.assign(volume=sales["volume"] * unit, twice=(2 * sales["volume"] + 1) * unit, state=48)
    design = design_matrix(read_auctions(frame), "volume + state + twice + C(state) + forest")
    assert design.names == ("volume", "forest")
    assert "'state', 'C(state)'" in design.notes[0]
    assert "'twice'" in design.notes[1]
    np.testing.assert_allclose(design.for_new(frame[:6]), design.matrix)


def test_rare_categories_and_averaged_columns_are_pointed_out(sales):
    sales.loc[sales["auction"] == "6", "species"] = "elm"
    sales.loc[0, "volume"] = 30
    auctions = read_auctions(sales)
    averaged, rare = design_matrix(auctions, "volume + species").notes
    assert "'volume' varies within 1 auction" in averaged
    assert "only one auction ('elm')" in rare
    with pytest.raises(InputError, match="one category an auction"):
        design_matrix(auctions, "C(volume)")


def test_one_bad_cell_does_not_turn_numbers_into_categories(sales):
    sales["volume"] = sales["volume"].astype(object).mask(sales["auction"] == "3", "4O")
    with pytest.raises(InputError, match=r"'4O' \(auction '3'\)"):
        design_matrix(read_auctions(sales), "volume")


def test_codes_with_leading_zeros_are_categories(sales):
    sales["forest"] = sales["forest"].map("{:02}".format)
    assert design_matrix(read_auctions(sales), "forest").names == ("forest[T.07]", "forest[T.10]")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(volume - 10)", r"(?s)auction '1', where 'volume' is 10.*log1p"),
        ("log(volum)", "Did you mean 'volume'"),
        ("log(species)", "should hold numbers"),
        ("bid ~ volume", "left-hand side"),
        ("volume - 1", "intercept"),
        ("volume - forest", r"I\(a - b\)"),
        ("volume + volume^2", r"inside I\(\)"),
        ("log(volume", "cannot be read"),
        ("I(9 ** 9 ** 9)", "not a finite number"),
        ("(volume + forest) ** 50", "the limit"),
        ("*".join(["volume"] * 30), "the limit"),
        ("volume + " * 300 + "forest", "the limit"),
    ],
    ids=range(12),
)
def test_a_formula_that_cannot_mean_what_it_says_is_refused(sales, formula, message):
    with pytest.raises(InputError, match=message):
        design_matrix(read_auctions(sales), formula)


@pytest.mark.parametrize(
    "code",
    ["open('made', 'w')", "I(volume.to_csv('made'))", "np.save('made', volume)", "{[open('made', 'w') for x in 'a']}"],
)
def test_a_formula_runs_no_code(sales, tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="may not contain"):
        design_matrix(read_auctions(sales), code)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("formula", ["C(x)", "C(x // 10):C(x // 9)"])
def test_too_many_categories_are_refused(formula):
    auctions = read_auctions(pd.DataFrame({"auction": range(300), "bid": 1, "x": range(300)}))
    with pytest.raises(InputError, match="the limit"):
        design_matrix(auctions, formula)


def test_only_auctions_missing_a_needed_covariate_are_set_aside(sales):
    for auction, column in [("1", "volume"), ("2", "species"), ("3", "forest")]:
        sales[column] = sales[column].mask(sales["auction"] == auction)
    auctions = read_auctions(sales)
    with pytest.raises(InputError, match="'species' is empty in 1 auction"):
        design_matrix(auctions, "species")
    usable = usable_for(auctions, "species", None, columns=["2 * volume", None])
    assert usable.table.index.tolist() == ["3", "4", "5", "6"]
    assert usable.rows["note"][:3].tolist() == ["the auction has no 'volume'", "the auction has no 'species'", ""]
    assert len(usable.notes) == len(auctions.notes) + 2
    assert usable_for(usable, "species", columns=["volume"]) is usable


def test_a_scale_is_a_positive_column_or_arithmetic(sales):
    auctions = read_auctions(sales)
    assert positive_column(auctions, "Volume / 10", "--scale").tolist() == [1, 2, 4, 8, 16, 5]
    assert positive_column(sales[:2], "area total", "--scale").tolist() == [3, 1]
    with pytest.raises(InputError, match=r"\(--scale\) must be positive.*auction '1'"):
        positive_column(auctions, "volume - 10", "--scale")


def test_most_auctions_may_not_be_lost_to_a_missing_covariate(sales):
    sales["volume"] = sales["volume"].where(sales["auction"] < "3")
    with pytest.raises(InputError, match=r"""(?s)4 of 6 auctions lack.*'volume'.*--where 'volume != ""'"""):
        usable_for(read_auctions(sales), "log(volume)")
    assert len(usable_for(read_auctions(sales, where='volume != ""'), "log(volume)")) == 2
    assert len(usable_for(read_auctions(sales), "log(volume)", fitted=True)) == 2
