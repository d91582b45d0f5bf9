"""The regression gate: is a candidate worse than a baseline?"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from ..benchmark.gate import reports
from ..benchmark.gate.fragility import ROBUSTNESS_POLICY, judge_robustness, lineup_under, reports_of
from ..benchmark.gate.lineup import line_up
from ..benchmark.gate.policy import Policy, read_policy
from ..benchmark.gate.verdict import GateResult, judge
from ..benchmark.robustness.report import RECORD
from ..benchmark.runs.reopening import DatasetLike
from ..benchmark.statistics.entries import Sources, flattened, require_not_an_input
from ..benchmark.statistics.metadata import with_groups
from ..storage.files import write_text


def gate(
    candidate: Sources,
    against: Sources,
    *,
    policy: str | Path | None = None,
    strict: bool = False,
    junit: str | Path | None = None,
    markdown: str | Path | None = None,
    by: str | Sequence[str] | None = None,
    dataset: DatasetLike | None = None,
) -> GateResult:
    """Test whether a candidate is worse than a baseline, as `bench gate` does.

    By default it fails on a significant drop in Dice of more than 0.01, overall or in a study or
    a size of lesion, on significantly more cases missed altogether, and on a newly failed case.
    Given what `robustness` wrote, it also fails on such a drop under any one shift.

    Args:
        candidate: A run, `Scores`, a data frame or a path, as `compare` takes them. Several, in
            a list or in a mapping whose keys name them, are seeds of one method.
        against: The baseline, in the same forms.
        policy: A TOML file of metrics, rules and margins. A margin has its metric's unit.
        strict: Pass only if the candidate is shown not to be worse.
        junit: A file to write JUnit XML to.
        markdown: A file to write Markdown to, for a pull request.
        by: Columns of the data set whose groups are judged too, as `compare` takes them.
        dataset: Where to read them, if not from the data set that the runs record.

    Returns:
        The verdict and its reasons. A failed gate raises nothing: look at `blocks`.

    Raises:
        InputError: The scores or the policy cannot be read, or the scores cannot be compared.

    Examples:
        >>> import pandas as pd
        >>> from lesionbench import gate
        >>> old = pd.DataFrame({"case": [*"abcdef"], "dice": [0.66, 0.75, 0.62, 0.82, 0.73, 0.78]})
        >>> new = old.assign(dice=[0.61, 0.72, 0.55, 0.80, 0.67, 0.74])
        >>> gate({"new": new}, against={"old": old})
        GateResult(fail: new against old)
    """
    # They are read twice, and may be generators.
    candidate, against = (
        [{name: source} for name, source in flattened(each)] for each in (candidate, against)
    )
    shifted = reports_of(candidate, against)
    usual = ROBUSTNESS_POLICY if shifted else Policy()
    rules = read_policy(Path(policy), usual) if policy else usual
    metrics = list(rules.metrics)
    lineup = (
        lineup_under(None, shifted, metrics) if shifted else line_up(candidate, against, metrics)
    )
    matrices, on_groups = with_groups(lineup.matrices, by or (), lineup.entries, dataset)
    lineup = replace(lineup, matrices=matrices)
    outputs = [(junit, reports.junit), (markdown, reports.markdown)]
    wanted = [(Path(path), report) for path, report in outputs if path]
    for path, _ in wanted:
        require_not_an_input(path, lineup.entries, Path(policy) if policy else None)
        for found in chain(*shifted or ()):
            require_not_an_input(path, (), found.path / RECORD)
    if shifted:
        result = judge_robustness(lineup, shifted, rules, strict=strict)
    else:
        result = judge(lineup, rules, strict=strict)
    result = replace(result, notes=[*result.notes, *on_groups])
    for path, report in wanted:
        write_text(path, report(result))
    return result
