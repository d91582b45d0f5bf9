"""Several methods and seeds on one data set and split, as a plan for each run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...datasets.dataset import Dataset
from ...datasets.splits.making import Split
from ...errors import InputError, unknown_choice
from ...storage.files import safe_name
from ..execution.tasks import Executor
from ..methods.runnable import RunnableMethod
from ..methods.settings import find_profile
from ..runs.store import RunFolder
from ..scoring.options import ScoringOptions
from .plan import Plan, plan_run
from .preflight import unmet_need


@dataclass(frozen=True)
class ConfiguredMethod:
    method: RunnableMethod
    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    seeds: Sequence[int] = ()
    """In place of the experiment's."""
    if_suited: bool = False
    """Left out, and not refused, if the data set or the profile does not suit it."""


@dataclass(frozen=True, kw_only=True)
class Experiment:
    methods: Sequence[ConfiguredMethod]
    dataset: Dataset
    split: Split
    scoring: ScoringOptions
    seeds: Sequence[int] = (0,)
    profile: str | None = None
    folder: Path | None = None
    """Holds a folder for each run. Without it, they go to `runs/`."""
    title: str = ""


@dataclass(frozen=True)
class Planned:
    title: str
    plans: Sequence[Plan]
    left_out: Mapping[str, str]
    """Why, by name."""
    remarks: Sequence[str] = ()


def check_settings_are_known(
    changes: Mapping[str, Any], methods: Sequence[ConfiguredMethod]
) -> None:
    """A change applies to the methods that have that setting, and one of them must."""
    known = {key: None for each in methods for key in _setting_names(each.method)}
    for key in changes:
        if key not in known:
            raise unknown_choice("setting", key, known)


def plan_experiment(
    experiment: Experiment,
    executor: Executor,
    *,
    changes: Mapping[str, Any],
    device: str | None,
    command: str,
) -> Planned:
    """Runs come seed by seed, so that an unfinished experiment already compares all methods."""
    _check_folder(experiment)
    reasons = {each.name: _reason_to_leave_out(each, experiment) for each in experiment.methods}
    suited = [each for each in experiment.methods if not reasons[each.name]]
    plans: list[Plan] = []
    replaced: list[str] = []
    seeds = {each.name: dict.fromkeys(each.seeds or experiment.seeds) for each in suited}
    turns = [(turn, seed, each) for each in suited for turn, seed in enumerate(seeds[each.name])]
    for _, seed, each in sorted(turns, key=lambda entry: entry[0]):
        own = {key: value for key, value in changes.items() if key in _setting_names(each.method)}
        in_container = each.method.record.source == "container"
        try:
            plan = plan_run(
                each.method,
                experiment.dataset,
                experiment.split,
                experiment.folder and experiment.folder / f"{safe_name(each.name)}_seed-{seed}",
                scoring=experiment.scoring,
                device=executor.device(device, in_container=in_container),
                profile=experiment.profile,
                settings={**each.settings, **own},
                seed=seed,
                name=each.name,
                command=command,
                promised={plan.folder.path for plan in plans},
            )
        except InputError as error:
            if str(error).startswith(each.name):
                raise
            raise InputError(f"{each.name}: {error}") from error
        if len(seeds[each.name]) > 1:
            plan.record.name = f"{each.name} (seed {seed})"
        if remarks := _replaced_settings(each, plan.record.settings, own):
            dataset = replace(plan.dataset, notes=(*plan.dataset.notes, *remarks))
            plan = replace(plan, dataset=dataset)
            replaced += remarks
        plans.append(plan)
    left_out = {name: why for name, why in reasons.items() if why}
    return Planned(experiment.title, plans, left_out, replaced)


def _replaced_settings(
    configured: ConfiguredMethod, settings: Mapping[str, Any], changes: Mapping[str, Any]
) -> list[str]:
    """A row of a recipe is often named after its settings, so a reader must know of a change."""
    return [
        f"{configured.name} has {key}={settings[key]} from --set, in place of the recipe's {value}."
        for key, value in configured.settings.items()
        if key in changes and settings[key] != value
    ]


def _setting_names(method: RunnableMethod) -> list[str]:
    return [key for settings in method.profiles.values() for key in settings]


def _check_folder(experiment: Experiment) -> None:
    names = Counter(each.name.casefold() for each in experiment.methods)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(f"Two methods are named '{repeated[0]}'. Give each a name of its own.")
    folder = experiment.folder
    if folder and (folder.is_file() or RunFolder(folder).record.exists()):
        raise InputError(
            f"{folder} is {'a file' if folder.is_file() else 'one run'}, and several runs need "
            "a folder to lie in. Choose another --out."
        )


def _reason_to_leave_out(configured: ConfiguredMethod, experiment: Experiment) -> str | None:
    if not configured.if_suited:
        return None
    if need := unmet_need(configured.method, experiment.dataset, experiment.split):
        return need.partition(" (nearest")[0].partition(". ")[0]
    # A profile that no method has is a typing mistake, which planning refuses.
    profile = experiment.profile
    if (
        profile
        and not find_profile(configured.method, profile)
        and any(find_profile(each.method, profile) for each in experiment.methods)
    ):
        return f"has no profile {profile}"
    return None
