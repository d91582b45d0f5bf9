"""Weights and half-finished training runs on disk, without pickle."""

import zlib
from dataclasses import dataclass, field
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save_file
from torch import Tensor, nn

from ....errors import InputError
from ....storage.files import atomic_file
from ....storage.machine_faults import machine_fault


@dataclass
class History:
    """What a training run has been through."""

    losses: list[float] = field(default_factory=list)
    validation: dict[int, float] = field(default_factory=dict)
    """The loss on held-out subjects, by the number of steps taken."""
    best: dict[str, Tensor] = field(default_factory=dict)
    """The weights that had the lowest of those."""


def _checksum(tensors: dict[str, Tensor]) -> str:
    crc = 0
    for name, tensor in sorted(tensors.items()):
        crc = zlib.crc32(name.encode(), crc)
        if tensor.numel():
            crc = zlib.crc32(tensor.reshape(-1).view(torch.uint8).numpy().data, crc)
    return f"{crc:08x}"


def save_tensors(path: Path, tensors: dict[str, Tensor], *, with_checksum: bool = False) -> None:
    plain = {key: tensor.detach().cpu().contiguous() for key, tensor in tensors.items()}
    with atomic_file(path) as staging:
        save_file(plain, staging, {"crc32": _checksum(plain)} if with_checksum else None)
        # safetensors leaves its files readable by their owner alone.
        staging.chmod(0o644)


def load_weights(path: Path, network: nn.Module) -> None:
    try:
        network.load_state_dict(load_file(path))
    except (SafetensorError, RuntimeError, FileNotFoundError) as error:
        if machine_fault(error):
            raise
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} is damaged ({reason}). Restore it or train again.") from error


def save_checkpoint(
    path: Path, network: nn.Module, optimiser: torch.optim.Optimizer, history: History
) -> None:
    tensors = {f"network/{key}": value for key, value in network.state_dict().items()}
    for index, state in optimiser.state_dict()["state"].items():
        for key, value in state.items():
            if isinstance(value, Tensor):
                tensors[f"optimiser/{index}/{key}"] = value
    tensors["losses"] = torch.tensor(history.losses, dtype=torch.float64)
    if history.validation:
        tensors["validation"] = torch.tensor([*history.validation.items()], dtype=torch.float64)
    tensors |= {f"best/{key}": value for key, value in history.best.items()}
    save_tensors(path, tensors, with_checksum=True)


def is_whole(path: Path) -> bool:
    """Whether a checkpoint can be read, and matches its checksum if it has one."""
    try:
        with safe_open(path, "pt") as file:
            stored = (file.metadata() or {}).get("crc32")
        return stored is None or stored == _checksum(load_file(path))
    except SafetensorError:
        return False


def restore_checkpoint(path: Path, network: nn.Module, optimiser: torch.optim.Optimizer) -> History:
    """Put both back as they were, and return the history of the steps already taken."""
    tensors = load_file(path)
    checks = tensors.pop("validation", torch.empty(0)).tolist()
    history = History(tensors.pop("losses").tolist(), {int(step): loss for step, loss in checks})
    parameters = [each for group in optimiser.param_groups for each in group["params"]]
    weights: dict[str, Tensor] = {}
    state: dict[int, dict[str, Tensor]] = {}
    for name, tensor in tensors.items():
        owner, *key = name.split("/")
        if owner != "optimiser":
            (weights if owner == "network" else history.best)[key[0]] = tensor
            continue
        parameter = parameters[int(key[0])]
        # Fused optimisers assume that a moment lies in memory as its parameter does.
        like = torch.empty_like(parameter if tensor.shape == parameter.shape else tensor)
        state.setdefault(int(key[0]), {})[key[1]] = like.copy_(tensor)
    network.load_state_dict(weights)
    optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
    return history
