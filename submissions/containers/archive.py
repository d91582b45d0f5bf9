"""Image archives, which nobody vouches for.

A runtime never sees the archive itself. It gets a new one, written here from the verified layers
and the few settings that an algorithm needs, under a name and an id that no other image has.
"""

import hashlib
import io
import json
import lzma
import platform
import posixpath
import re
import tarfile
import tempfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...storage.files import missing_file
from .guarded_tar import HOW_TO_SAVE, Allowance, UnusableError, extract, plain_layer, read_document
from .image import OWNER_LABEL, Image
from .sandbox import Sandbox

_MOST_LAYERS = 128
_LONGEST_CHAIN = 4
_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}


@dataclass(frozen=True)
class Unpacked:
    """An archive's one image. `layers` maps each layer's digest to a plain tar file."""

    image: Image
    architecture: str
    settings: Mapping[str, Any]
    order: list[str]
    layers: Mapping[str, Path]

    def write(self, target: Path, tag: str, owner: str) -> None:
        """Write a `docker save` archive whose only name is `tag`. This uses up the layer files."""
        labels = {**self.image.labels, OWNER_LABEL: owner}
        # Runtimes tell parents from children by history, and spare or prune them on removal.
        # A history of its own makes this image a relative of none, and gives it its own id.
        history: list[dict[str, Any]] = [{"comment": tag} for _ in self.order]
        config = {
            "architecture": self.architecture,
            "os": "linux",
            "config": {**self.settings, "Labels": labels},
            "rootfs": {"type": "layers", "diff_ids": [f"sha256:{one}" for one in self.order]},
            "history": [*history, {"comment": tag, "empty_layer": True}],
        }
        text = json.dumps(config).encode()
        name = f"{hashlib.sha256(text).hexdigest()}.json"
        layers = [f"{digest}.tar" for digest in self.order]
        manifest = json.dumps([{"Config": name, "RepoTags": [tag], "Layers": layers}]).encode()
        with tarfile.open(target, "w") as archive:
            for member, content in (("manifest.json", manifest), (name, text)):
                info = tarfile.TarInfo(member)
                info.size = len(content)
                archive.addfile(info, io.BytesIO(content))
            for digest, path in self.layers.items():
                archive.add(path, f"{digest}.tar")
                path.unlink()


def check_archive(path: Path, sandbox: Sandbox) -> None:
    """Raise `InputError` unless `path` holds one usable image. It needs no runtime."""
    with tempfile.TemporaryDirectory(prefix="lesionbench-archive-") as folder:
        unpack(path, Path(folder), sandbox)


def unpack(path: Path, folder: Path, sandbox: Sandbox) -> Unpacked:
    """Verify a Docker or OCI archive, plain or compressed, and leave its layers in `folder`."""
    if not path.is_file():
        raise missing_file(path)
    try:
        return _read_image(extract(path, folder, Allowance(sandbox.image_gb)), sandbox)
    except UnusableError as error:
        raise InputError(f"{path.name} cannot be used: {error}") from error
    except (
        tarfile.TarError, EOFError, zlib.error, lzma.LZMAError, OSError, OverflowError,
        ValueError, LookupError, TypeError, AttributeError, RecursionError,
    ) as error:  # fmt: skip
        if isinstance(error, OSError) and error.errno is not None:
            raise  # The machine's fault, such as a full disk.
        raise InputError(
            f"{path.name} is not an image archive, or is damaged or cut short. {HOW_TO_SAVE}"
        ) from error


def _only(images: list[Any]) -> Any:
    if len(images) != 1:
        raise UnusableError(f"it holds {len(images)} images. Save exactly one.")
    return images[0]


def _locate(files: Mapping[str, Path]) -> tuple[Path, list[Path]]:
    """The image's configuration and its layers, bottom first."""
    if "manifest.json" in files:
        entry = _only(read_document(files["manifest.json"]))
        config, *layers = (
            files[posixpath.normpath(n)] for n in (entry["Config"], *entry["Layers"])
        )
        return config, layers

    def blob(descriptor: Mapping[str, Any]) -> Path:
        return files["blobs/" + descriptor["digest"].replace(":", "/")]

    document = read_document(files["index.json"])
    for _ in range(_LONGEST_CHAIN):
        if "manifests" in document:
            # Build attestations are listed as images for an unknown system.
            listed = document["manifests"]
            images = [one for one in listed if one.get("platform", {}).get("os") != "unknown"]
            document = read_document(blob(_only(images)))
    return blob(document["config"]), [blob(layer) for layer in document["layers"]]


def _settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """How to start the algorithm. Volumes, health checks, ports and the like are left out."""
    texts = {key: config.get(key) or "" for key in ("User", "WorkingDir")}
    lists = {key: config.get(key) or [] for key in ("Env", "Entrypoint", "Cmd")}
    words = [*texts.values(), *(word for words in lists.values() for word in words)]
    if not all(isinstance(one, list) for one in lists.values()) or not all(
        isinstance(word, str) and "\0" not in word for word in words
    ):
        raise TypeError("a setting is not text")
    # Podman fills a variable that has no value from the host's environment.
    lists["Env"] = [entry for entry in lists["Env"] if re.match(r"[^=*\s]+=", entry)]
    return {key: value for key, value in {**texts, **lists}.items() if value}


def _read_image(files: Mapping[str, Path], sandbox: Sandbox) -> Unpacked:
    config_file, stored = _locate(files)
    config = read_document(config_file)
    digest = f"sha256:{hashlib.sha256(config_file.read_bytes()).hexdigest()}"
    here = _ARCHITECTURES.get(platform.machine(), platform.machine())
    if (config["os"], config["architecture"]) != ("linux", here):
        built_for = f"{config['os']}/{config['architecture']}"[:40]
        raise UnusableError(f"it is for {built_for!r}. Build it with --platform linux/{here}.")
    if not 0 < len(stored) <= _MOST_LAYERS:
        raise UnusableError(f"it has {len(stored)} layers. An image has 1 to {_MOST_LAYERS}.")
    settings = _settings(config.get("config") or {})
    labels = (config.get("config") or {}).get("Labels") or {}
    image = Image.described("", digest, {**settings, "Labels": labels})
    if not image.command:
        raise UnusableError("its image has no ENTRYPOINT or CMD. Add one and build it again.")

    allowance = Allowance(sandbox.image_gb)
    plain = {path: plain_layer(path, allowance) for path in dict.fromkeys(stored)}
    for position, path in enumerate(stored):
        if path in stored[:position]:
            allowance.spend(plain[path][1].stat().st_size)
    order = [plain[path][0] for path in stored]
    # A runtime reuses any layer that it holds under a claimed digest, whoever brought it.
    if [f"sha256:{one}" for one in order] != config["rootfs"]["diff_ids"]:
        raise UnusableError(f"its layers do not match their digests. {HOW_TO_SAVE}")
    return Unpacked(image, here, settings, order, dict(plain.values()))
