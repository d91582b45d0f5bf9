import math

import pandas as pd
import pytest

from lesionbench.benchmark.results.wording import counted, metric_title, score_text, short_html


@pytest.mark.parametrize(
    ("metric", "value", "text"),
    [
        ("dice", 0.81249, "0.812"),
        ("dice", -1e-9, "0.000"),
        ("hd95", 12.3456, "12.35"),
        ("volume_difference_ml", 0.01234, "0.012"),
        ("lesion_count_difference", 2.25001, "2.3"),
        ("dice", math.nan, "–"),
        ("dice", None, "–"),
    ],
)
def test_the_digits_follow_the_unit(metric, value, text):
    assert score_text(metric, value) == text


def test_titles_and_counts():
    assert [metric_title("dice"), metric_title("hd95", "ET")] == ["Dice", "ET HD95 (mm)"]
    assert [counted(1, "case"), counted(1251, "entry", "entries")] == ["1 case", "1,251 entries"]


def test_html_is_short_and_keeps_text_as_text():
    frame = pd.DataFrame({"<i>": [f"<script>{i}" for i in range(500)], "dice": 0.123456})
    page = short_html("<u>", frame, ["<img>"])
    assert not any(tag in page for tag in ("<i>", "<script>", "<u>", "<img>"))
    assert page.count("&lt;script&gt;") == 12
    assert all(text in page for text in ("488 more rows", "&lt;img&gt;", ">0.123<"))
