from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lesionbench.benchmark.gate import verdict
from lesionbench.benchmark.gate.lineup import line_up
from lesionbench.benchmark.gate.policy import Margins, Policy, read_policy
from lesionbench.benchmark.gate.rules import measure_drop
from lesionbench.errors import InputError
from support.score_tables import entry_of, frame_of, run_of

BASE = np.random.default_rng(0).uniform(0.4, 0.8, 60)
NOISE = np.tile([0.01, -0.01], 30)


def gate(candidate, baseline, policy=None, *, strict=False):
    policy = policy or Policy()
    return verdict.judge(line_up(candidate, baseline, list(policy.metrics)), policy, strict=strict)


def judge(candidate, baseline=BASE, policy=None, strict=False, **facts):
    entries = (
        [entry_of("new", dice=candidate, **facts)],
        [entry_of("old", dice=baseline, **facts)],
    )
    return gate(*entries, policy, strict=strict)


def having(result, wanted):
    return [rule.group or rule.rule for rule in result.rules if rule.verdict == wanted]


@pytest.mark.parametrize("count", [1, 3, 5, 60])
@pytest.mark.parametrize("strict", [False, True])
def test_a_run_passes_against_itself_even_with_a_crash(tmp_path, count, strict):
    run = run_of(tmp_path / "run", dice=BASE[:count], status=["failed"] + ["ok"] * (count - 1))
    result = gate([run], [run], strict=strict)
    assert (result.verdict, result.worst_cases) == ("pass", [])
    assert having(result, "warning") == ["complete"]


@pytest.mark.parametrize(
    ("candidate", "usual", "strict"),
    [
        (BASE + 0.05 + NOISE, "pass", "pass"),
        (BASE - 0.005 + NOISE, "pass", "pass"),
        (BASE - 0.01, "pass", "pass"),
        (BASE - 0.015 + NOISE, "fail", "fail"),
        (BASE - 0.03, "fail", "fail"),
        (BASE + 10 * NOISE, "pass", "inconclusive"),
        (BASE - 0.03 + 20 * NOISE, "inconclusive", "inconclusive"),
        (BASE[:4] - 0.2 + NOISE[:4], "inconclusive", "inconclusive"),
        (BASE[:6] + 3 * NOISE[:6], "inconclusive", "inconclusive"),
        (BASE[:6] - 0.2 + NOISE[:6], "fail", "fail"),
    ],
)
def test_verdicts(candidate, usual, strict):
    baseline = BASE[: len(candidate)]
    assert judge(candidate, baseline).verdict == usual
    assert judge(candidate, baseline, strict=True).verdict == strict


def test_the_overall_test_is_a_one_sided_paired_t_test():
    candidate = BASE - 0.004 + 2 * NOISE
    rule = judge(candidate).rules[1]
    assert rule.p == pytest.approx(stats.ttest_rel(candidate, BASE, alternative="less").pvalue)
    expected = stats.ttest_rel(candidate, BASE).confidence_interval()
    assert (rule.ci_low, rule.ci_high) == pytest.approx(tuple(expected))


def test_a_drop_in_one_group_is_not_hidden_by_gains_elsewhere():
    candidate = BASE + NOISE + np.repeat([-0.06, 0.03, 0.03], 20)
    assert having(judge(candidate, study=np.repeat(list("xyz"), 20)), "fail") == ["study x"]
    (group,) = having(judge(candidate, reference_ml=np.arange(1.0, 61)), "fail")
    assert group.startswith("lower third")
    no_groups = Policy(groups=None)
    assert judge(candidate, policy=no_groups, study=np.repeat(list("xyz"), 20)).verdict == "pass"


@pytest.mark.parametrize(("lost", "expected"), [(1, "warning"), (6, "warning"), (7, "fail")])
def test_missed_cases(lost, expected):
    baseline = np.where(np.arange(60) < lost, 0.02, BASE)
    result = judge(np.where(np.arange(60) < lost, 0, BASE), baseline)
    assert having(result, expected) == ["missed"]
    assert result.rules[-1].p == pytest.approx(0.5**lost)


def test_the_worst_cases_come_first():
    result = judge(BASE - np.bincount([7, 7, 3], minlength=60) / 10)
    assert [(c.case, c.difference) for c in result.worst_cases] == [
        ("c0007", -0.2),
        ("c0003", -0.1),
    ]


def test_more_is_worse_for_a_distance():
    policy = Policy({"hd95": Margins(1, 2)})
    near, far = entry_of("near", hd95=10 * BASE), entry_of("far", hd95=10 * BASE + 3 + NOISE)
    assert gate([far], [near], policy).rules[1].mean_difference == pytest.approx(3)
    assert [gate([a], [b], policy).verdict for a, b in ((far, near), (near, far))] == [
        "fail",
        "pass",
    ]


def test_absent_and_crashed_cases_fail_however_good_the_rest(tmp_path):
    baseline = run_of(tmp_path / "old", dice=BASE)
    smaller = {"dataset": {"name": "cohort", "fingerprint": "fewer"}}
    for candidate in (
        entry_of("short", dice=BASE[:59] + 0.1),
        run_of(tmp_path / "short", smaller, dice=BASE[:59] + 0.1),
        entry_of("crashed", dice=BASE + 0.1, status=["ok"] * 59 + ["failed"]),
    ):
        result = gate([candidate], [baseline])
        assert having(result, "fail") == ["complete"]
        assert result.rules[0].cases == ["c0059"]


def test_other_differences_are_usage_errors(tmp_path):
    baseline = run_of(tmp_path / "old", dice=BASE[:9])
    holdout = {"split": {"name": "holdout", "fingerprint": "2"}}
    for candidates, message in (
        ([entry_of("more", dice=BASE[:10])], "baseline lacks c0009"),
        ([entry_of("others", case=["x"], dice=[1.0])], "baseline lacks x"),
        ([run_of(tmp_path / "new", holdout, dice=BASE[:3])], "folds differ"),
        ([entry_of("hd", hd=BASE[:9])], "has no dice"),
        ([baseline, baseline], "given twice"),
    ):
        with pytest.raises(InputError, match=message):
            gate(candidates, [baseline])


def test_seeds_tell_luck_from_a_regression():
    def seeds(*shifts):
        return [entry_of(str(s), dice=BASE + s + np.roll(NOISE, i)) for i, s in enumerate(shifts)]

    assert gate(seeds(-0.02), seeds(0)).verdict == "fail"
    assert gate(seeds(-0.05, -0.02, 0.01), seeds(-0.03, 0, 0.03)).verdict == "inconclusive"
    assert gate(seeds(-0.021, -0.02, -0.019), seeds(-0.001, 0, 0.001)).verdict == "fail"


@pytest.mark.parametrize(
    ("seeds", "low", "high"), [(1, 0.25, 0.4), (3, 0.02, 0.05), (5, 0.02, 0.05)]
)
def test_false_alarms_when_training_is_noisy(seeds, low, high):
    random = np.random.default_rng(seeds)
    shape = (3000, 2, seeds)
    trials = random.normal(0, 0.035, (*shape, 50)) + random.normal(0, 0.02, (*shape, 1))
    drops = [measure_drop(*(0.6 + trial)) for trial in trials]
    rate = np.mean([drop.p <= 0.03 and drop.mean > 0.01 for drop in drops])
    print(f"False alarms with {seeds} per side: {rate:.2%}")
    assert low < rate < high


@pytest.mark.parametrize("trials", [200, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("drop", "expected"), [(0, 0.036), (0.03, 0.99)])
def test_the_default_policy_in_a_simulation(trials, drop, expected):
    random = np.random.default_rng(5)
    facts = {"study": np.resize(list("xyz"), 50), "reference_ml": random.lognormal(2, 1, 50)}
    entry = entry_of("old", dice=BASE[:50], **facts)
    lineup = line_up([entry], [entry], ["dice"])

    def fails(candidate):
        matrix = replace(lineup.matrices[0], values={"dice": np.array([candidate, BASE[:50]])})
        return verdict.judge(replace(lineup, matrices=[matrix]), Policy()).verdict == "fail"

    rate = np.mean([fails(c) for c in BASE[:50] - random.normal(drop, 0.05, (trials, 50))])
    print(f"The gate fails {rate:.2%} of the time.")
    assert rate == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) / trials))


@pytest.fixture
def policy_of(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "gate.toml").write_bytes(text.encode(encoding))
        return read_policy(tmp_path / "gate.toml")

    return call


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_policy_changes_only_what_it_names(policy_of, encoding):
    text = "[metrics.Dice]\r\n[metrics.hd95]\r\nmargin = 3\r\n[rules]\r\ngroups = false\r\n"
    expected = Policy({"dice": Margins(0.01, 0.02), "hd95": Margins(3, 6)}, groups=None)
    assert policy_of(text, encoding) == expected
    assert policy_of("format = 1", encoding) == policy_of("") == Policy()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "Upgrade"),
        ("[rule]", "Did you mean 'rules'"),
        ("margin = 0.1", r"Margins go in a table like \[metrics.dice\]"),
        ("[rules]\nmised = 0.1", "Did you mean 'missed'"),
        ("[rules]\noverall = 3", "α above 0"),
        ("[rules]\noverall = false", "cannot be turned off"),
        ("[rules]\ncomplete = 'no'", "true or false"),
        ("[metrics.dise]", "Did you mean 'dice'"),
        ("[metrics.dice]\nmargn = 0.1", "Did you mean 'margin'"),
        ("[metrics.dice]\nmargin = 2", "a fraction"),
        ("[metrics.hd]\nmargin = nan", "a number of mm"),
        ("[metrics]", "names no metric"),
        ("[metrics.dice]\nmargin = 0,01", "not valid TOML.*line 2"),
    ],
)
def test_a_bad_policy_is_refused(policy_of, text, message):
    with pytest.raises(InputError, match=f"gate.toml.*{message}"):
        policy_of(text)


def test_each_region_is_judged_with_a_share_of_alpha():
    rows = frame_of(case=[f"c{n}" for n in range(30)] * 2, region=np.repeat(["WT", "ET"], 30))
    candidate = BASE + NOISE + np.repeat([0.05, -0.05], 30)
    result = judge(candidate, **rows)
    overall = [(r.region, r.verdict, r.alpha) for r in result.rules if r.rule == "overall"]
    assert overall == [("ET", "fail", 0.015), ("WT", "pass", 0.015)]
    short = entry_of("short", **rows.assign(dice=BASE)[rows["case"] != "c3"])
    assert gate([short], [entry_of("old", dice=BASE, **rows)]).rules[0].cases == ["c3"]


@pytest.mark.parametrize(
    ("change", "ending"),
    [
        (3 + NOISE, "over the margin of 2 mm."),
        (NOISE, "not worse by more than 10 mm."),
        (5000 * NOISE, "more than 10 mm cannot be ruled out."),
    ],
)
def test_a_limit_is_given_with_its_unit(change, ending):
    entries = [entry_of("new", hd95=60 + change)], [entry_of("old", hd95=np.full(60, 60.0))]
    result = gate(*entries, Policy(metrics={"hd95": Margins(2, 4)}))
    assert next(r.message for r in result.rules if r.rule == "overall").endswith(ending)
