"""What is known of an image, and who runs it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

OWNER_LABEL = "org.lesionbench.owner"
TRAIN_LABEL = "org.lesionbench.train"
METHOD_LABEL = "org.lesionbench.method"
TRAINED_ON_LABEL = "org.lesionbench.trained-on"
SERVER_LABEL = "org.grand-challenge.api-method"

NOBODY = 65534


@dataclass(frozen=True, kw_only=True)
class Image:
    reference: str
    """What the runtime is given: an id, which cannot be moved to another image, or a SIF file."""
    digest: str
    labels: Mapping[str, str] = field(default_factory=dict)
    user: str = ""
    workdir: str = ""
    volumes: tuple[str, ...] = ()
    home: str = ""
    """Its own setting of HOME."""
    command: tuple[str, ...] = ()
    """What starts it, seen from inside."""

    @property
    def is_server(self) -> bool:
        return self.labels.get(SERVER_LABEL) == "invoke"

    @classmethod
    def described(cls, reference: str, digest: str, config: Mapping[str, Any]) -> Self:
        """From the `config` part of an OCI image's description."""
        variables = dict(entry.partition("=")[::2] for entry in config.get("Env") or ())
        return cls(
            reference=reference,
            digest=digest,
            labels={str(key): str(text) for key, text in (config.get("Labels") or {}).items()},
            user=config.get("User") or "",
            workdir=config.get("WorkingDir") or "",
            volumes=tuple(config.get("Volumes") or ()),
            home=variables.get("HOME", ""),
            command=(*(config.get("Entrypoint") or ()), *(config.get("Cmd") or ())),
        )


@dataclass(frozen=True)
class User:
    uid: int
    gid: int
    home: str = ""
    """Empty if the image has none for this user."""


def unprivileged_caller() -> User:
    return User(os.getuid() or NOBODY, (os.getuid() and os.getgid()) or NOBODY)


def choose_user(declared: str, passwd: str) -> User:
    """The image's own `USER`, whose files it may need, unless that is root under any name."""
    name, _, group = declared.partition(":")
    entries = [line.split(":") for line in passwd.splitlines()]
    entry = next((one for one in entries if len(one) > 5 and name in (one[0], one[2])), None)
    uid = _ordinary_id(name) or (_ordinary_id(entry[2]) if entry else None)
    if not name or uid is None:
        return unprivileged_caller()
    gid = _ordinary_id(group) or (_ordinary_id(entry[3]) if entry else None) or NOBODY
    return User(uid, gid, entry[5] if entry and uid != NOBODY else "")


def _ordinary_id(text: str) -> int | None:
    """Larger ids may wrap round to 0, and rootless runtimes do not map them."""
    valid = text.isascii() and text.isdigit() and len(text) <= 5 and 0 < int(text) <= NOBODY
    return int(text) if valid else None
