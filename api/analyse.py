"""The analyses that give a table and a figure in place of masks."""

from dataclasses import dataclass
from pathlib import Path

from ..baselines.analyses.catalogue import CONNECTOME, CONTRAST
from ..baselines.analyses.sources import Results
from ..benchmark.progress import Progress
from ..errors import unknown_choice
from ..leaderboard.plots.analyses import connectome_figure, contrast_figure
from ..leaderboard.plots.figure import paper_style


@dataclass(frozen=True)
class Analysis:
    results: Results
    out: Path
    main_table: str
    """The name of the table that the figure shows, and of the figure."""
    warning: str = ""


def analyse(name: str, table: str, out: Path | None, seed: int, **options: int) -> Analysis:
    """Write the tables and the figure to `out`. `options` are those of the named analysis."""
    out, warning = out or Path("runs", name), ""
    with paper_style():
        if name == CONNECTOME:
            from ..baselines.analyses.connectome.analysis import analyse as analyse_connectome

            results = analyse_connectome(table, out, seed, Progress(), **options)
            main, tables = "accuracy", results.tables
            figure = connectome_figure(tables[main], tables["connections"], results.synthetic)
        elif name == CONTRAST:
            from ..baselines.analyses.contrast.analysis import analyse as analyse_contrast

            results = found = analyse_contrast(table, out, seed, Progress(), **options)
            main, level = "scores", found.settings["significance_level"]
            tissues = [row["tissue"] for row in found.tables["tissues"]]
            figure = contrast_figure(
                found.tables[main], tissues, found.tissue_map, level, found.synthetic
            )
            if level < 1 / (options["permutations"] + 1):
                warning = f"no p can reach {level:.2g}. Give --permutations {round(2 / level)}."
        else:
            raise unknown_choice("analysis", name, (CONNECTOME, CONTRAST))
        figure.save(out / main)
    return Analysis(results, out, main, warning)
