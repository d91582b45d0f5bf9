"""A comparison, the drops under shifts and the gate's verdict, laid out for a terminal."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby

from ...benchmark.gate import reports
from ...benchmark.gate.verdict import GateResult, matchup
from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.means import ALPHA
from ...benchmark.results.rows import DEFAULT_REGION
from ...benchmark.results.wording import (
    ABSENT,
    counted,
    estimate_text,
    metric_title,
    number_text,
    p_text,
    score_text,
)
from ...benchmark.robustness.report import DROP_HEADER, Robustness, drop_rows, leading_drops
from ...benchmark.statistics.breakdowns import SMALL_GROUP, Breakdown, GroupResult
from ...benchmark.statistics.change import ChangeAgreement
from ...benchmark.statistics.compare import Comparison
from ...benchmark.statistics.describe import EntrySummary
from ...benchmark.statistics.entries import is_warning
from ...benchmark.statistics.metadata import grouping_name
from ...benchmark.statistics.pairs import Pair
from ...benchmark.statistics.ranking import Place, Ranking
from ...benchmark.statistics.sample_size import POWER, SampleSize
from ...benchmark.statistics.volumes import VolumeAgreement
from ...errors import listing
from ..output import print_table, say

_BREAKDOWN_TITLES = {"study": "study", "tertile": "lesion volume", "size": "lesion extent"}
_MOST_RIVALS_NAMED = 4
_MOST_GROUPS_ACROSS = 4
_MOST_CHANGES = 10
_NOT_SIGNIFICANT = "not significantly different"


def print_comparison(comparison: Comparison, by: Sequence[str]) -> None:
    detailed = set(map(grouping_name, by))
    for _, summaries in groupby(comparison.summaries, lambda summary: summary.region):
        _print_means(list(summaries))
    if comparison.pairs:
        _print_pairs(comparison.pairs)
    if comparison.rankings:
        _print_rankings(comparison.rankings)
    for breakdown in comparison.breakdowns:
        _print_breakdown(breakdown)
        if breakdown.by in detailed:
            _print_group_tests(breakdown)
    for name in sorted(detailed - {breakdown.by for breakdown in comparison.breakdowns}):
        print(f"Note: The scores do not fall into two groups by {_grouping(name)}.")
    _print_volumes(comparison.volumes)
    _print_changes(comparison.changes)
    _print_sample_sizes(comparison.sample_sizes)


def _grouping(by: str) -> str:
    return _BREAKDOWN_TITLES.get(by, by)


def print_gate(result: GateResult) -> None:
    print_table(reports.RULE_HEADER, reports.rule_rows(result))
    if result.worst_cases:
        print()
        print_table(reports.CASE_HEADER, reports.case_rows(result))
    print(f"\n{result.verdict.upper()}: {matchup(result)}")
    failed = (reports.title(outcome) for outcome in result.rules if outcome.verdict == "fail")
    if titles := dict.fromkeys(failed):
        print(f"Failed: {listing(titles)}")


def print_robustness(report: Robustness) -> None:
    drops = leading_drops(report)
    _section(
        f"\n{report.title}\nMeans and paired drops over "
        f"{counted(drops[0].n_subjects, 'subject')}, the largest drop first",
        DROP_HEADER,
        drop_rows(drops),
    )
    print(f"Every metric's drops, the figures and a run for each row are in {report.path}")


def print_caveats(notes: Sequence[str], remarks: Sequence[str], *, json: bool) -> None:
    """Warnings come last, where the eye falls."""
    show = say if json else print
    for note in (*notes, *(remark for remark in remarks if not is_warning(remark))):
        show(f"Note: {note}")
    for remark in filter(is_warning, remarks):
        show(f"\nWARNING: {remark}")


def _section(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    if listed := list(rows):
        print(title)
        print_table(header, listed)
        print()


def _mean(summary: EntrySummary) -> str:
    values = summary.mean, summary.ci_low, summary.ci_high
    mean, low, high = (score_text(summary.metric, value) for value in values)
    return mean if summary.ci_low is None else f"{mean} [{low}, {high}]"


def _print_means(summaries: Sequence[EntrySummary]) -> None:
    first = summaries[0]
    columns = [list(column) for _, column in groupby(summaries, lambda summary: summary.metric)]
    _section(
        f"Means [95% interval] over {counted(first.n_subjects, 'subject')}, "
        f"{counted(first.n_cases, 'case')}",
        ["Entry", *(metric_title(column[0].metric, first.region) for column in columns), "Failed"],
        ([r[0].entry, *map(_mean, r), str(r[0].n_failed)] for r in zip(*columns, strict=True)),
    )


def _pair_rows(pairs: Sequence[Pair], cells: Callable[[Pair], list[str]]) -> list[list[str]]:
    return [[metric_title(p.metric, p.region), f"{p.a} − {p.b}", *cells(p)] for p in pairs]


def _estimates(p: Pair) -> list[str]:
    points = ", ".join(number_text(point, signed=True) for point in p.points or ())
    mean = estimate_text(p.mean_difference, p.ci_low, p.ci_high, signed=True)
    return [
        f"{mean} (points: {points})" if points else mean,
        estimate_text(p.median_difference, p.median_ci_low, p.median_ci_high, signed=True),
        "–" if p.effect_size is None else f"{p.effect_size:.2f}",
    ]


def _print_pairs(pairs: Sequence[Pair], where: str = "") -> None:
    tests = {"Wilcoxon": "p_wilcoxon", "Holm": "p_holm", "Perm.": "p_permutation", "t": "p_t"}
    if pairs[0].p_permutation is None:
        del tests["Perm."]

    def results(p: Pair) -> list[str]:
        finding = "; ".join(filter(None, (p.better and f"{p.better} is better", p.note)))
        return [*(p_text(getattr(p, test)) for test in tests.values()), finding or _NOT_SIGNIFICANT]

    _section(
        f"Paired differences [95% interval]{where}",
        ["Metric", "Pair", "Mean", "Median", "d_z"],
        _pair_rows(pairs, _estimates),
    )
    _section(
        f"Two-sided p{where}; the finding follows Holm's, the only one that is corrected",
        ["Metric", "Pair", *tests, "Finding"],
        _pair_rows(pairs, results),
    )


def _rank(place: Place) -> str:
    interval = "" if place.rank_low is None else f" [{place.rank_low}–{place.rank_high}]"
    return f"{place.rank}{interval}"


def _print_rankings(rankings: Sequence[Ranking]) -> None:
    first = rankings[0]
    by_name = [{place.entry: place for place in ranking.places} for ranking in rankings]
    rows = [
        [
            place.entry,
            *(_rank(places[place.entry]) for places in by_name),
            "any other"
            if len(place.tied_with) == len(first.places) - 1 > 1
            else listing(place.tied_with, _MOST_RIVALS_NAMED),
        ]
        for place in first.places
    ]
    if first.resamples:
        taus = ("–" if r.kendall_tau is None else f"{r.kendall_tau:.2f}" for r in rankings)
        rows.append(["(Kendall's τ)", *taus, ""])
    _section(
        f"Ranks [95% bootstrap interval] on {listing(METRICS[m].label for m in first.metrics)}; "
        "wins are one-sided and uncorrected",
        [
            "Entry",
            *(r.scheme.replace("-", " ").capitalize() for r in rankings),
            _NOT_SIGNIFICANT.capitalize(),
        ],
        rows,
    )


def _print_breakdown(breakdown: Breakdown) -> None:
    def cell(group: GroupResult, summary: EntrySummary) -> str:
        return _mean(summary) + " worst" * (breakdown.worst[summary.entry] == group.name)

    groups = breakdown.groups
    table = [
        ["Entry", *(summary.entry for summary in groups[0].summaries)],
        *(
            [
                f"{group.label}, n = {group.summaries[0].n_subjects}{'*' * group.small}",
                *(cell(group, summary) for summary in group.summaries),
            ]
            for group in groups
        ),
    ]
    # Dozens of sites would not fit side by side.
    if len(groups) > max(_MOST_GROUPS_ACROSS, len(groups[0].summaries)):
        header, *rows = ["Group", *table[0][1:]], *table[1:]
    else:
        header, *rows = map(list, zip(*table, strict=True))
    title = f"{metric_title(breakdown.metric, breakdown.region)} by {_grouping(breakdown.by)}"
    small = f" (* fewer than {SMALL_GROUP} subjects)" * any(group.small for group in groups)
    _section(title + small, header, rows)


def _print_group_tests(breakdown: Breakdown) -> None:
    for group in breakdown.groups:
        if group.pairs:
            _print_pairs(group.pairs, f" in {group.label}")
        if group.note:
            print(f"Note: {group.note}\n")
    _section(
        "Do the groups differ, for an entry or in a pair's difference? By the Kruskal–Wallis test",
        ["Scores of", "Subjects", "Left out", "p", "p Holm", "Finding"],
        (
            [
                f"{test.a} − {test.b}" if test.b else test.a,
                *map(str, (test.n_subjects, test.n_left_out)),
                *map(p_text, (test.p_kruskal_wallis, test.p_holm)),
                "the groups differ" if test.p_holm <= ALPHA else _NOT_SIGNIFICANT,
            ]
            for test in breakdown.tests
        ),
    )
    if not breakdown.tests:
        print("Note: No two groups have two subjects of their own, so they cannot be tested.\n")
    if breakdown.contrasts:
        _section(
            "Between groups, by the rank-sum test (a subject who is in both is left out)",
            ["Entry", "a", "b", "Subjects", "Median a − b", "Rank-biserial", "p", "p Holm"],
            (
                [
                    c.entry,
                    c.a,
                    c.b,
                    f"{c.n_a}, {c.n_b}",
                    number_text(c.median_difference, signed=True),
                    f"{c.rank_biserial:.2f}",
                    p_text(c.p_rank_sum),
                    p_text(c.p_holm),
                ]
                for c in breakdown.contrasts
            ),
        )


def _in_region(entry: str, region: str) -> str:
    return entry if region == DEFAULT_REGION else f"{entry}, {region}"


def _print_volumes(volumes: Sequence[VolumeAgreement]) -> None:
    _section(
        "Volumes: prediction − reference in ml, and the intraclass correlation [95% interval]",
        ["Entry", "Bias [limits of agreement]", "ICC(A,1)", "Left out"],
        (
            [
                _in_region(v.entry, v.region),
                estimate_text(v.bias_ml, v.lower_limit_ml, v.upper_limit_ml, signed=True),
                ABSENT if v.icc is None else estimate_text(v.icc, v.icc_low, v.icc_high),
                str(v.n_left_out),
            ]
            for v in volumes
        ),
    )


def _print_changes(agreements: Sequence[ChangeAgreement]) -> None:
    def row(c: ChangeAgreement) -> list[str]:
        error, new = c.mean_error_ml, c.new_lesions
        return [
            _in_region(c.entry, c.region),
            ABSENT if error is None else estimate_text(error, c.ci_low, c.ci_high, signed=True),
            number_text(c.mean_absolute_error_ml),
            f"{c.n_right_direction} of {c.n_with_direction}",
            str(c.n_failed),
            f"{new.found} of {new.in_reference}, and {new.false} false" if new else "not counted",
        ]

    def course(volumes: tuple[float, float] | None) -> str:
        return " → ".join(map(number_text, volumes)) if volumes else "failed"

    _section(
        "Change between visits: predicted − reference in ml [95% interval]",
        ["Entry", "Mean error", "Absolute", "Right direction", "Failed", "New lesions found"],
        map(row, agreements),
    )
    wrong = [(c, one) for c in agreements for one in c.changes if one.right_direction is False]
    wrong.sort(key=lambda found: -abs(found[1].reference_ml[1] - found[1].reference_ml[0]))
    cut = f": the largest {_MOST_CHANGES} of {len(wrong)}" * (len(wrong) > _MOST_CHANGES)
    _section(
        f"Changes whose direction is wrong{cut}",
        ["Entry", "Visits", "Reference (ml)", "Prediction (ml)"],
        (
            [
                _in_region(c.entry, c.region),
                f"{one.earlier} → {one.later}",
                *map(course, (one.reference_ml, one.prediction_ml)),
            ]
            for c, one in wrong[:_MOST_CHANGES]
        ),
    )


def _print_sample_sizes(sizes: Sequence[SampleSize]) -> None:
    def needed(size: SampleSize) -> str:
        if size.subjects_needed is None:
            return size.note
        most = f"{size.needed_high:,}" if size.needed_high else "no limit"
        return f"{size.subjects_needed:,} [{size.needed_low:,}, {most}]"

    if not sizes:
        return
    first = sizes[0]
    _section(
        f"Subjects [95% interval] needed to detect a difference of {first.difference:g} in "
        f"{metric_title(first.metric)}, with power {POWER:.0%} at α = {first.alpha:.2g} a pair",
        ["Pair", "SD of differences", "Subjects needed", f"Detectable with {first.n_subjects:,}"],
        (
            [
                _in_region(f"{size.a} − {size.b}", size.region),
                number_text(size.standard_deviation),
                needed(size),
                number_text(size.detectable_difference),
            ]
            for size in sizes
        ),
    )
