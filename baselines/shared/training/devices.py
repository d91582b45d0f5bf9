"""Running a network as fast as its device allows."""

import torch
from torch import Tensor, nn

from ....datasets.images.volume import Array

_CHANNELS_LAST = {4: torch.channels_last, 5: torch.channels_last_3d}


def training_precision(device: str) -> torch.dtype:
    """The type for mixed precision on CUDA, and float32 on a CPU."""
    # bfloat16 is faster on some CPUs, but torch 2.13 then gives wrong weight gradients for a
    # padded 3D convolution over a map two voxels deep.
    if device == "cpu":
        return torch.float32
    with torch.cuda.device(device):
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.bfloat16 if native else torch.float16


def place(network: nn.Module, device: str) -> nn.Module:
    """Move a network to the device, with its kernels in the layout that convolves fastest."""
    network.to(device)
    for parameter in network.parameters():
        if parameter.ndim in _CHANNELS_LAST:
            parameter.data = parameter.data.to(memory_format=_CHANNELS_LAST[parameter.ndim])
    return network


def as_batch(array: Array, device: str) -> Tensor:
    batch = torch.from_numpy(array).to(device)
    return batch.contiguous(memory_format=_CHANNELS_LAST.get(batch.ndim, torch.contiguous_format))
