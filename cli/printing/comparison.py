"""A comparison, the drops under shifts and the gate's verdict, laid out for a terminal."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby

from ...benchmark.gate import reports
from ...benchmark.gate.verdict import GateResult, matchup
from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.wording import (
    counted,
    estimate_text,
    metric_title,
    number_text,
    p_text,
    score_text,
)
from ...benchmark.robustness.report import DROP_HEADER, Robustness, drop_rows, leading_drops
from ...benchmark.statistics.breakdowns import Breakdown
from ...benchmark.statistics.compare import Comparison
from ...benchmark.statistics.describe import EntrySummary
from ...benchmark.statistics.entries import is_warning
from ...benchmark.statistics.pairs import Pair
from ...benchmark.statistics.ranking import Place, Ranking
from ...errors import listing
from ..output import print_table, say

_BREAKDOWN_TITLES = {"study": "study", "tertile": "lesion volume", "size": "lesion extent"}
_MOST_RIVALS_NAMED = 4
_NOT_SIGNIFICANT = "not significantly different"


def print_comparison(comparison: Comparison, detailed: Sequence[str]) -> None:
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
    for by in sorted(set(detailed) - {breakdown.by for breakdown in comparison.breakdowns}):
        print(f"Note: The scores do not fall into two groups by {_BREAKDOWN_TITLES[by]}.")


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
    print(title)
    print_table(header, rows)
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
    groups = breakdown.groups
    _section(
        f"{metric_title(breakdown.metric, breakdown.region)} by {_BREAKDOWN_TITLES[breakdown.by]}",
        ["Entry", *(f"{group.label}, n = {group.summaries[0].n_subjects}" for group in groups)],
        (
            [row[0].entry, *map(_mean, row)]
            for row in zip(*(group.summaries for group in groups), strict=True)
        ),
    )


def _print_group_tests(breakdown: Breakdown) -> None:
    for group in breakdown.groups:
        if group.pairs:
            _print_pairs(group.pairs, f" in {group.label}")
        if group.note:
            print(f"Note: {group.note}\n")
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
