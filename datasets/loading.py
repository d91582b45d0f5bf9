"""Opening a data set from whatever names it: a built-in name, a folder, a manifest or a spec."""

import json
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

from ..errors import InputError, unknown_choice
from ..storage.files import missing_file
from ..storage.other_formats import other_format
from ..storage.tables import TABLE_SUFFIXES
from .dataset import Dataset, first_of, narrowed, with_segment_names
from .images.folders import list_folder, volume_stem
from .manifest import find_manifest, read_manifest
from .masks.references import read_mask_folder
from .pooling import pool
from .selection import CaseList, Where, is_selection, select, select_again

Sources = str | Path | Sequence[str | Path]

SPEC_NAME = "dataset.toml"

# Among a data set's `sources`, this goes before the predictions that lie in its folder.
_WITHOUT = "without "


def load_dataset(
    source: Sources | Dataset = "demo",
    *,
    modalities: Iterable[str] | None = None,
    where: Where | None = None,
    cases: CaseList | None = None,
) -> Dataset:
    """List a data set, without reading any volume.

    Args:
        source: A built-in name, a folder in a known layout, a manifest or a `dataset.toml`.
            Several are pooled, each as a study.
        modalities: Those that methods get. Default: all that every case has.
        where: Keep the cases with these values, as in `{"site": ["A", "B"], "sex": "F"}` or
            `"site=A"`. Any column of the manifest or of the metadata counts.
        cases: Keep these cases: their ids, or a file that lists them.

    Raises:
        InputError: The source cannot be read as a data set. `check_dataset` lists every problem.

    Examples:
        >>> from lesionbench import load_dataset
        >>> dataset = load_dataset("demo", modalities=["t1"])
        >>> dataset.modalities, dataset.synthetic
        (('t1',), True)
        >>> load_dataset("demo", where={"study": dataset.studies[0]}).studies == dataset.studies[:1]
        True
    """
    dataset = open_dataset(source, modalities=modalities, where=where, cases=cases)
    # A file that is missing matters only to what reads it, and is reported there.
    faults = [fault for fault in dataset.problems if fault.kind != "missing-file"]
    if errors := [fault.message for fault in faults if fault.severity == "error"]:
        raise InputError(first_of(errors))
    missing = [fault.message for fault in dataset.problems if fault.kind == "missing-file"]
    if missing and first_of(missing) not in dataset.notes:
        return replace(dataset, notes=(*dataset.notes, first_of(missing)))
    return dataset


def open_dataset(
    source: Sources | Dataset,
    *,
    modalities: Iterable[str] | None = None,
    where: Where | None = None,
    cases: CaseList | None = None,
) -> Dataset:
    """As `load_dataset`, but what is wrong with single cases is left in `problems`."""
    dataset = select(source if isinstance(source, Dataset) else _open_all(source), where, cases)
    return dataset if modalities is None else narrowed(dataset, modalities)


def open_references(source: str | Path, predictions: Collection[Path] = ()) -> Dataset:
    """As `open_dataset`, and a plain folder of masks will do, with `predictions` among them."""
    folder = Path(source).expanduser()
    if not (str(source).strip() and folder.is_dir() and not is_dataset(source)):
        return open_dataset(source)
    root = folder.resolve()
    placed = (path.parent.resolve() / path.name for path in predictions)
    without = sorted(p.relative_to(root).as_posix() for p in placed if p.is_relative_to(root))
    recorded = [f"{_WITHOUT}{json.dumps(without)}"] * bool(without)
    return replace(read_mask_folder(folder, without), sources=(str(root), *recorded))


def _open_all(source: Sources) -> Dataset:
    given = [source] if isinstance(source, str | os.PathLike) else list(source)
    selections = [str(each) for each in given if is_selection(each)]
    without = [str(each) for each in given[1:] if str(each).startswith(f'{_WITHOUT}["')]
    sources = [each for each in given if each not in (*selections, *without)]
    if not sources:
        raise InputError("No data set was given. Name a folder, a manifest, a spec or `demo`.")
    if (selections or without) and len(sources) == 1:
        # These were recorded by a run, which may have been scored against a plain folder.
        names = (name for each in without for name in json.loads(each.removeprefix(_WITHOUT)))
        dataset = open_references(sources[0], [Path(sources[0], name) for name in names])
    else:
        datasets = [with_segment_names(_open(each)) for each in sources]
        dataset = datasets[0] if len(datasets) == 1 else pool(datasets)
    return reduce(select_again, selections, dataset)


def is_dataset(source: str | Path) -> bool:
    """Whether this names a data set, rather than a mask or a plain folder of masks."""
    from .layouts.detection import fits_a_layout

    path = Path(source).expanduser()
    if path.is_dir():
        return _description(path) is not None or fits_a_layout(list_folder(path.resolve()))
    return path.suffix.lower() in (*TABLE_SUFFIXES, ".toml") or source in _built_in_names()


def _built_in_names() -> Sequence[str]:
    from .demo.datasets import DEMO_NAMES

    return tuple(DEMO_NAMES)


def _open(source: str | Path) -> Dataset:
    if not str(source).strip():
        raise InputError("The data set's name is empty. Name a folder, a manifest or a spec.")
    path = Path(source).expanduser()
    is_bare_name = str(source) == path.name and not path.suffix
    # A built-in name means the same in any working folder; `./demo` is the folder.
    if is_bare_name and (isinstance(source, str) or not path.exists()):
        if path.name in _built_in_names():
            from .demo.datasets import load_demo

            return replace(load_demo(path.name), sources=(path.name,))
        if not path.exists():
            here = sorted(item.name for item in Path().iterdir() if _may_be_dataset(item))
            raise unknown_choice("data set", path.name, [*_built_in_names(), *here])
    if not path.exists():
        raise missing_file(path)
    path = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    return replace(_read(path), sources=(str(path),))


def _may_be_dataset(path: Path) -> bool:
    is_listing = path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".toml")
    return not path.name.startswith(".") and (is_listing or path.is_dir())


def _description(folder: Path) -> Path | None:
    """The spec or manifest that lies in a folder."""
    specs = (item for item in folder.iterdir() if item.name.lower() == SPEC_NAME)
    return next(specs, None) or find_manifest(folder)


def _read(path: Path) -> Dataset:
    if path.name == "dataset.json":
        return _read(path.parent)
    if path.is_dir():
        if described := _description(path):
            return _read(described)
        from .layouts.detection import read_folder

        return read_folder(path)
    if path.suffix.lower() == ".toml":
        from .spec import read_spec

        return read_spec(path)
    if path.name.lower().endswith((".zip", ".tar", ".tar.gz", ".tgz", ".7z")):
        raise InputError(f"{path} is an archive. Unpack it, and give the folder.")
    if advice := other_format(path.name):
        raise InputError(f"{path} {advice}")
    if volume_stem(path.name):
        raise InputError(f"{path} is one volume. Give a data set's folder, manifest or spec.")
    return read_manifest(path)
