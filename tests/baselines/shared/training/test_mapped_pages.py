import numpy as np
import psutil

from lesionbench import Grid
from lesionbench.baselines.shared.examples import Example, Inputs
from lesionbench.baselines.shared.training import mapped_pages
from lesionbench.baselines.shared.training.sampler import PatchSampler, Sampling
from lesionbench.baselines.shared.training.windows import Window
from lesionbench.storage.cache import cached_arrays

SHAPE = (32, 32, 32)


def stored_example(folder, number):
    def build():
        images = np.random.default_rng(number).normal(size=(1, *SHAPE)).astype(np.float32)
        return {"images": images, "brain": images[0] > -3, "classes": np.uint8(images[0] > 2)}

    arrays = cached_arrays(folder, "examples", number, build)
    inputs = Inputs(arrays["images"], arrays["brain"], Grid(SHAPE, np.eye(4)))
    return Example(inputs, arrays["classes"])


def resident_bytes(folder):
    maps = psutil.Process().memory_maps()
    return sum(each.rss for each in maps if each.path.startswith(str(folder)))


def test_handing_pages_back_bounds_what_is_resident_and_changes_no_patch(tmp_path, monkeypatch):
    def draw(folder):
        examples = [stored_example(folder, number) for number in range(40)]
        sampler = PatchSampler(examples, Sampling(Window(SHAPE, SHAPE), 200), seed=0)
        return sampler(0), resident_bytes(folder)

    expected, unbounded = draw(tmp_path / "roomy")
    monkeypatch.setattr(mapped_pages, "_MOST_BYTES", 2**20)
    found, bounded = draw(tmp_path / "tight")
    assert bounded < 2**21 < unbounded / 3
    np.testing.assert_equal(found, expected)


def test_changes_to_a_private_mapping_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(mapped_pages, "_MOST_BYTES", 0)
    np.save(tmp_path / "zeros.npy", np.zeros(5000))
    changed = np.load(tmp_path / "zeros.npy", mmap_mode="c")
    changed += 1
    mapped_pages.done_reading(changed)
    assert changed.all()
