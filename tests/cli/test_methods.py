import doctest

import pytest

import lesionbench
from lesionbench.api import methods
from lesionbench.baselines.threshold import Threshold

LISTED = {each["id"]: each for each in methods.list_methods()}


def widest(text):
    return max(map(len, text.splitlines()))


def test_the_list_fits_100_columns_with_each_name_whole(bench):
    out = bench("methods").out
    assert widest(out) <= 100
    rows = {line.split()[0].rstrip(","): line for line in out.splitlines() if line.strip()}
    assert rows.keys() >= LISTED.keys()
    for name, method in LISTED.items():
        assert ("on real scans" in rows[name]) == method["evidence"].endswith("on real scans")
        assert ("synthetic only" in rows[name]) == method["evidence"].endswith("scans only")
        assert rows[name].rstrip().endswith(" no") == method["evidence"].startswith("does not")


@pytest.mark.parametrize("name", LISTED)
def test_one_method_shows_its_idea_citation_and_settings_in_100_columns(bench, name):
    out, method = bench("methods", name).out, LISTED[name]
    assert widest(out) <= 100
    for text in (method["idea"], method["citation"], *method["profiles"].get("quick", ())):
        assert "".join(text.split()) in "".join(out.split())


def test_json_is_what_python_gets_and_has_the_released_keys(bench):
    (method,) = bench("methods", "threshold", "--json").json["methods"]
    assert [method] == lesionbench.list_methods("threshold")
    released = {"id", "aliases", "kind", "inputs", "citation", "source", "evidence", "profiles"}
    assert method.keys() >= released


def test_editing_the_list_leaves_the_method_alone():
    lesionbench.list_methods("threshold")[0]["profiles"]["quick"]["spacing_mm"] = 9
    assert Threshold.profiles["quick"]["spacing_mm"] == 1.5


def test_the_docstrings_example():
    assert doctest.testmod(methods) == (0, 2)
