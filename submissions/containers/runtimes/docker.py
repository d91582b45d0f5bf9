"""What Docker needs beyond the options that it shares with Podman."""

import os
import re

from ....errors import InputError
from ..image import User
from .base import Launch
from .engine import Engine
from .gpus import ALL

_PROXY_VARIABLES = ("http_proxy", "https_proxy", "ftp_proxy", "all_proxy", "no_proxy")


class Docker(Engine):
    name = "docker"

    def controllers(self) -> set[str]:
        keys = {"memory": "MemoryLimit", "pids": "PidsLimit", "cpu": "CpuCfsQuota"}
        return {kind for kind, key in keys.items() if self.info.get(key)}

    def stores(self) -> list[str]:
        return [self.info.get("DockerRootDir", "")]

    def own_options(self, launch: Launch, user: User) -> list[str]:
        options = [f"--mount={mount.option()}" for mount in launch.mounts]
        covered = {"/tmp", *(mount.target for mount in launch.mounts)}
        for volume in sorted({os.path.normpath(one) for one in launch.image.volumes} - covered):
            # Docker would give a declared volume disk space without limit.
            if not re.fullmatch(r"/[\w./-]+", volume):
                raise InputError(f"The image declares the volume {volume!r}. Rename or remove it.")
            options.append(f"--tmpfs={volume}:mode=1777")
        # The client passes on its configured proxies, passwords included, unless these are set.
        options += [f"--env={key}=" for name in _PROXY_VARIABLES for key in (name, name.upper())]
        if gpus := launch.gpus:
            # The value is read as CSV, so a list needs quotes of its own.
            options.append("--gpus=all" if gpus == ALL else f'--gpus="device={",".join(gpus)}"')
        return options
