"""Downloading a public data set."""

from dataclasses import replace
from pathlib import Path

from ..benchmark.progress import Progress
from ..datasets.dataset import Dataset
from ..datasets.downloads.catalog import open_dataset_named
from ..datasets.downloads.fetching import fetch
from ..datasets.loading import load_dataset


def fetch_dataset(name: str, out: str | Path | None = None, *, progress: bool = True) -> Dataset:
    """Download a data set that needs no registration, as `bench data fetch` does.

    A second call goes on where the first stopped, or only verifies the finished folder.

    Args:
        name: `arc`, `soop`, `isles-2022`, `ljubljana`, `mslesseg`, `motum` or `decathlon`.
        out: A new or empty folder. Default: the data set's name, in the working folder.
        progress: Whether to show progress on stderr.

    Returns:
        The data set, with its `licence` and `citation`. `load_dataset(out)` opens it again.

    Raises:
        InputError: The transfer failed, or the data set must be obtained by hand.

    Examples:
        >>> from lesionbench import fetch_dataset
        >>> dataset = fetch_dataset("ljubljana", "data/ljubljana")  # doctest: +SKIP
        >>> fetch_dataset("atlas")
        Traceback (most recent call last):
        lesionbench.errors.InputError: ATLAS has terms of use, ...
    """
    published, shown = open_dataset_named(name), Progress(quiet=not progress)
    folder = Path(out or published.name).expanduser()
    remarks = fetch(published, folder, shown.say, shown.track)
    dataset = load_dataset(folder.resolve())
    if len(dataset) != published.cases:
        remarks.append(
            f"{published.name} has {len(dataset)} cases here, and {published.cases} were expected."
        )
    return replace(dataset, notes=(*dataset.notes, *remarks))
