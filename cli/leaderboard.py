"""`bench leaderboard`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import JsonFlag, comma_list, print_json, say

if TYPE_CHECKING:
    from ..leaderboard.site.building import WrittenBoard


def command(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="Runs, folders of runs, or CSV files of scores."),
    ],
    out: Annotated[Path, typer.Option(help="A new or empty folder, or an earlier site.")],
    title: Annotated[str | None, typer.Option(help="The site's name.")] = None,
    metric: Annotated[
        list[str] | None, typer.Option(help="What to rank by, as A,B. Dice unless given.")
    ] = None,
    ranking: Annotated[
        str, typer.Option(help="rank-then-mean, mean-then-rank or significant-wins.")
    ] = "rank-then-mean",
    no_images: Annotated[
        bool, typer.Option("--no-images", help="Publish no picture of a scan or a mask.")
    ] = False,
    dataset: Annotated[
        list[str] | None, typer.Option(help="Where the runs' data set is now, for the pictures.")
    ] = None,
    case: Annotated[
        list[str] | None, typer.Option(help="Also draw this case for every entry. Repeatable.")
    ] = None,
    register: Annotated[
        bool,
        typer.Option("--register", help="Align any number of native scans for the overlap maps."),
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Write a static site with the ranks, figures and a page for each entry and case."""
    from ..benchmark.metrics.catalog import metric_names
    from ..benchmark.progress import Progress
    from ..benchmark.statistics.entries import load_entries
    from ..leaderboard.site.building import SiteOptions, write_site

    options = SiteOptions(
        title=title,
        rank_by=metric_names(comma_list(",".join(metric)) or []) if metric else None,
        scheme=ranking,
        images=not no_images,
        datasets=dataset or (),
        cases=case or (),
        register=register,
    )
    boards = write_site(load_entries(runs), out, options, Progress())
    for written in boards:
        _remark_on(written)
    if json:
        documents = [_document(one) for one in boards]
        remarks = [
            f"{board['title']}: {remark}" if len(boards) > 1 else remark
            for board in documents
            for remark in board["remarks"]
        ]
        print_json({"index": out / "index.html", "boards": documents, "remarks": remarks})
    else:
        print(out / "index.html")


def _remark_on(written: "WrittenBoard") -> None:
    whole = written.table.views[0]
    say(f"{written.board.title}: {', '.join(row.name for row in whole.rows)}")
    remarks = [*written.remarks, whole.note]
    remarks += [f"On a board of its own. {why}" for why in written.board.set_apart]
    remarks += [f"Left out. {sentence}" for sentence in written.left_out]
    if written.unlicensed:
        remarks.append(
            "The site shows this data set, which records no licence. Before you publish it, check "
            "that you may, or pass --no-images."
        )
    for remark in filter(None, remarks):
        say(f"  {remark}")


def _document(written: "WrittenBoard") -> dict[str, Any]:
    board, whole = written.board, written.table.views[0]
    return {
        "title": board.title,
        "page": f"{written.folder}index.html",
        "split": board.split or None,
        "track": board.track,
        "synthetic": written.table.synthetic,
        "n_cases": whole.n_cases,
        "n_subjects": whole.n_subjects,
        "entries": [{"name": row.name, "rank": row.rank} for row in whole.rows],
        "left_out": written.left_out,
        "remarks": written.remarks,
    }
