"""Measuring a stage's time and peak memory."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import psutil

from .record import Stage, StageName

_SECONDS_BETWEEN_SAMPLES = 0.05


@contextmanager
def measured(name: StageName, fold: str, keep: Callable[[Stage], None]) -> Iterator[None]:
    """Hand `keep` the block's cost, also when the block is interrupted."""
    process = psutil.Process()
    peak = process.memory_info().rss
    finished = threading.Event()

    def watch() -> None:
        nonlocal peak
        while not finished.wait(_SECONDS_BETWEEN_SAMPLES):
            peak = max(peak, process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    started, cpu_before = time.perf_counter(), time.process_time()
    try:
        yield
    finally:
        finished.set()
        seconds = round(time.perf_counter() - started, 3)
        megabytes = round(max(peak, process.memory_info().rss) / 2**20, 1)
        cpu = round(time.process_time() - cpu_before, 3)
        keep(
            Stage(name=name, fold=fold, seconds=seconds, peak_memory_mb=megabytes, cpu_seconds=cpu)
        )


def with_stage(stages: Sequence[Stage], more: Stage) -> list[Stage]:
    """The stages, with `more` added to the one of its name and fold if there is one."""
    for index, stage in enumerate(stages):
        if (stage.name, stage.fold) == (more.name, more.fold):
            cpu = None
            if stage.cpu_seconds is not None and more.cpu_seconds is not None:
                cpu = round(stage.cpu_seconds + more.cpu_seconds, 3)
            both = {
                "seconds": round(stage.seconds + more.seconds, 3),
                "cpu_seconds": cpu,
                "peak_memory_mb": max(stage.peak_memory_mb, more.peak_memory_mb),
            }
            return [*stages[:index], stage.model_copy(update=both), *stages[index + 1 :]]
    return [*stages, more]
