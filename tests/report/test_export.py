import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import bayesauction as ba

TABLE = pd.DataFrame(
    {
        "parameter": ["median_value", "skew"],
        "mean": [1234567.8, -0.012345],
        "lower": [1.1e6, np.nan],
        "upper": [1.4e6, 0.5],
        "r_hat": [1.0, 1.01234],
    }
)


def test_latex():
    assert ba.to_latex(TABLE).splitlines() == [
        r"\begin{tabular}{lrrrr}",
        r"\toprule",
        r"parameter & mean & lower & upper & r\_hat \\",
        r"\midrule",
        r"median\_value & 1,234,568 & 1,100,000 & 1,400,000 & 1.000 \\",
        r"skew & $-$0.0123 &  & 0.500 & 1.012 \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_markdown():
    assert ba.to_markdown(TABLE[["parameter", "mean"]], digits=2).splitlines() == [
        "| parameter    |      mean |",
        "| ------------ | --------: |",
        "| median_value | 1,234,568 |",
        "| skew         |    -0.012 |",
    ]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("50% of $5 & #2", r"50\% of \$5 \& \#2"),
        ("[1cm]*^~", r"{[}1cm{]}{*}\textasciicircum{}\textasciitilde{}"),
        ("two\n\nlines --flag", "two lines -{}-flag"),
    ],
)
def test_text_stays_text_in_latex(text, latex):
    lines = ba.to_latex(pd.DataFrame({text: [text]})).splitlines()
    assert lines[2] == lines[4] == latex + r" \\"


@pytest.mark.parametrize("text", ["a|b", "<b>&amp;</b>", "![x](y) `z`", "_a_ *b* __c__ d_e", "ends in \\", r"a\|b"])
def test_text_stays_text_in_markdown(text):
    tokens = MarkdownIt().enable("table").parse(ba.to_markdown(pd.DataFrame({text: [text], "n": [1]})))
    cells = [[(part.type, part.content) for part in token.children] for token in tokens if token.type == "inline"]
    assert cells == [[("text", text)], [("text", "n")], [("text", text)], [("text", "1")]]


def test_a_narrow_interval_gets_the_digits_that_show_it():
    table = pd.DataFrame({"mean": [4.60186], "lower": [4.60112], "upper": [4.60261]})
    assert r"4.6019 & 4.6011 & 4.6026 \\" in ba.to_latex(table)


def test_a_meaningful_index_is_kept_and_row_numbers_are_not():
    assert ba.to_latex(TABLE.set_index("parameter")) == ba.to_latex(TABLE)
    assert ba.to_latex(TABLE.set_axis([7, 3])) == ba.to_latex(TABLE)


def test_a_table_with_no_rows_keeps_its_headings():
    assert len(ba.to_markdown(TABLE.iloc[:0]).splitlines()) == 2


@pytest.mark.parametrize("export", [ba.to_latex, ba.to_markdown])
def test_bad_arguments_are_refused(export):
    for arguments, cause in [
        ((TABLE["mean"],), "not a Series"),
        ((TABLE, 0), "digits is 0"),
        ((TABLE[[]],), "no columns"),
    ]:
        with pytest.raises(ba.InputError, match=cause):
            export(*arguments)
