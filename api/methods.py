"""The methods that can be run."""

from copy import deepcopy
from typing import Any

from ..baselines.analyses.catalogue import describe_analyses
from ..baselines.registry import built_in_methods, describe, find_method, plugin_names
from ..benchmark.progress import Progress
from ..errors import InputError


def list_methods(name: str | None = None) -> list[dict[str, Any]]:
    """Describe the baselines, the installed plugins and the analyses, as `bench methods` does.

    A plugin that does not load is left out, with a warning on stderr.

    Args:
        name: Describe this method alone: an id, an alias or `file.py:ClassName`, perhaps with
            `+crf`. A file is imported.

    Returns:
        A dictionary for each method, which `pandas.DataFrame` takes as rows. The keys are `id`,
        `aliases`, `kind` (automatic, interactive or analysis), `inputs`, `idea`, `citation`,
        `source`, `evidence` (how it fared against the threshold baseline) and `profiles` (each
        profile's settings).

    Raises:
        InputError: If `name` is unknown or does not load.

    Examples:
        >>> (method,) = list_methods("threshold")
        >>> method["kind"], method["profiles"]["quick"]
        ('automatic', {'spacing_mm': 1.5})
    """
    analyses = describe_analyses()
    names = [name] if name else [*(m.id for m in built_in_methods()), *plugin_names(), *analyses]
    methods = []
    for each in dict.fromkeys(names):
        try:
            methods.append(analyses.get(each.strip().casefold()) or describe(find_method(each)))
        except InputError as error:
            if name:
                raise
            Progress().say(f"Warning: {error}")
    # The profiles are the classes' own, so a caller's edit would otherwise reach later runs.
    return deepcopy(methods)
