from lesionbench.baselines.evidence import evidence_for
from lesionbench.baselines.registry import built_in_methods
from results.claims import Finding, verdicts
from results.stored import FOLDER, ROOT, results
from results.tables import evidence, with_tables

ADVICE = "Run: python tools/results/publish.py"


def test_the_committed_scores_are_those_of_the_recipes_runs():
    assert set(FOLDER.glob("*/*")) == {each.path for each in results().values()}


def test_the_manual_shows_what_follows_from_the_committed_scores():
    page = (ROOT / "docs/results/index.md").read_text()
    assert with_tables(page, results()) == page, ADVICE


def test_each_baseline_says_how_it_fared_or_that_it_is_not_measured_yet():
    shown = {method.id: evidence_for(method.id) for method in built_in_methods()}
    assert shown == dict.fromkeys(shown, "not measured yet") | evidence(results()), ADVICE


def test_a_verdict_needs_a_corrected_p_and_follows_the_sign():
    found = [
        Finding("", "", gain, None, p) for gain, p in ((1, 0.01), (-1, 0.01), (1, 0.04), (1, 1))
    ]
    expected = ["holds", "fails", *["not significantly different"] * 2]
    assert [verdict for *_, verdict in verdicts(found)] == expected
