"""Using the `nnunetv2` package, which is an extra and expects a process of its own."""

import io
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.util import find_spec
from pathlib import Path

from ....errors import MachineError

CITATION = (
    "Isensee, Jaeger, Kohl, Petersen and Maier-Hein, nnU-Net: a self-configuring method for deep "
    "learning-based biomedical image segmentation, Nature Methods 18(2):203–211, 2021"
)

MODEL_FILE = "nnunet.json"

_IN_USE = threading.RLock()


def require_package() -> None:
    if find_spec("nnunetv2") is None:
        raise MachineError(
            "nnU-Net needs the package nnunetv2. In lesionbench's source folder, run: "
            "pip install '.[nnunet]'"
        )


def libraries_of(model: Path) -> tuple[str, ...]:
    """What a stored model needs if it holds an nnU-Net, as that of `nnunet+crf` does too."""
    if not any(model.rglob(MODEL_FILE)):
        return ()
    require_package()
    # The second one names the layers, and so the stored weights.
    return ("nnunetv2", "dynamic-network-architectures")


@contextmanager
def contained(**variables: str) -> Iterator[None]:
    """Set these environment variables for nnU-Net, and undo what it does to the process.

    It prints to stdout, where `--json` goes, and importing it switches matplotlib's backend.
    """
    require_package()
    import matplotlib

    with _IN_USE, redirect_stdout(io.StringIO()):
        backend = matplotlib.get_backend(auto_select=False)
        before = {name: os.environ[name] for name in variables if name in os.environ}
        os.environ.update(variables)
        try:
            yield
        finally:
            for name in variables:
                del os.environ[name]
            os.environ.update(before)
            if backend:
                matplotlib.use(backend)
