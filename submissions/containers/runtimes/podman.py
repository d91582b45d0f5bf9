"""What Podman needs beyond the options that it shares with Docker."""

import resource

from ..image import User
from .base import Launch
from .engine import Engine

_BACKSTOP_MARGIN_S = 30
_AMPLE = 32768  # The kernel's usual pid_max, to which Podman lowers its own process limit.


def _inherited_ulimits() -> list[str]:
    """One --ulimit makes Podman drop those in containers.conf, for more than a host may grant."""
    options = []
    for name, kind in (("nofile", resource.RLIMIT_NOFILE), ("nproc", resource.RLIMIT_NPROC)):
        granted = resource.getrlimit(kind)[1]
        options.append(f"--ulimit={name}={granted if 0 < granted < _AMPLE else _AMPLE}")
    return options


class Podman(Engine):
    name = "podman"

    def controllers(self) -> set[str]:
        host = self.info["host"]
        if host["security"]["rootless"] and host["cgroupVersion"] == "v1":
            return set()
        return set(host.get("cgroupControllers") or ())

    def stores(self) -> list[str]:
        return [self.info.get("store", {}).get(key, "") for key in ("graphRoot", "imageCopyTmpDir")]

    def removal(self, name: str) -> list[str]:
        return [self.name, "rm", "--force", "--volumes", "--time=0", name]

    def own_options(self, launch: Launch, user: User) -> list[str]:
        options = [
            "--image-volume=ignore",
            "--http-proxy=false",
            "--systemd=false",
            # Ends the container even if this process is killed.
            f"--timeout={round(launch.timeout_s) + _BACKSTOP_MARGIN_S}",
            *_inherited_ulimits(),
            *(f"--mount={mount.option()}{self._relabel()}" for mount in launch.mounts),
        ]
        if self.info["host"]["security"]["rootless"] and user.uid:
            options.append(f"--userns=keep-id:uid={user.uid},gid={user.gid}")
        # Before version 5, Podman accepts --gpus and ignores it.
        return options + [f"--device=nvidia.com/gpu={gpu}" for gpu in launch.gpus]

    def _relabel(self) -> str:
        return ",relabel=private" if self.info["host"]["security"].get("selinuxEnabled") else ""
