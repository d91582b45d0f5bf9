"""What follows from the committed results: the manual's two tables, and each method's evidence."""

import re
from itertools import groupby

from lesionbench.baselines.registry import find_method
from lesionbench.benchmark.results.means import score_interval
from results.claims import findings, verdicts
from results.stored import RECIPE, costs

THRESHOLD = "threshold"


def spread(dice):
    if interval := score_interval(dice, "dice"):
        return "{:.2f}–{:.2f}".format(*interval)
    return f"[{', '.join(f'{value:.2f}' for value in sorted(dice))}]"


def score_rows(results):
    cost = costs()
    for title, group in groupby(results.values(), lambda each: each.table):
        ranked = sorted(group, key=lambda each: -each.dice.mean())
        dataset = ranked[0].dataset + " (synthetic)" * ranked[0].is_synthetic
        split = "holdout" if RECIPE.tables[title].split == "holdout" else title
        yield f"**{dataset}, {split}**", "", "", "", ""
        for each in ranked:
            name = f"[`{each.name}`](../methods/{each.method}.md)"
            name += " (interactive)" * bool(find_method(each.method).needs.prompts)
            yield name, f"{each.dice.mean():.2f}", spread(each.dice), *cost[title, each.name]


def signed(value):
    return f"{value:+.3f}".replace("-", "−")


def claim_rows(results):
    for claim, found in findings(results).items():
        yield f"**{claim}**", "", "", "", ""
        for each, p, verdict in verdicts(found):
            interval = f" ({' to '.join(map(signed, each.interval))})" if each.interval else ""
            measured = signed(each.difference) + interval
            yield each.comparison, each.published, measured, f"{p:.2g}", verdict


def with_tables(page, results):
    """The page, with the rows below each of the two headers replaced."""
    for first_title, rows in (("run", score_rows), ("claim", claim_rows)):
        body = "".join(f"| {' | '.join(row)} |\n" for row in rows(results))
        header = re.search(rf"(\| {first_title} \|.*\n\|---.*\n)(\|.*\n)*", page)
        page = page.replace(header[0], header[1] + body)
    return page


def evidence(results):
    """By method: whether its mean Dice on some holdout was above the threshold baseline's."""
    trials = [each for each in results.values() if RECIPE.tables[each.table].split == "holdout"]
    wins = [t for t in trials if t.dice.mean() > results[t.table, THRESHOLD].dice.mean()]
    beats = "beats the threshold baseline on"
    found = {each.method: "does not beat the threshold baseline" for each in trials}
    found |= {each.method: f"{beats} synthetic scans only" for each in wins}
    found |= {each.method: f"{beats} real scans" for each in wins if not each.is_synthetic}
    return dict(sorted((found | {THRESHOLD: "is the threshold baseline"}).items()))
