"""What the workers did, and when."""

import heapq
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orchestra.log import scans
from orchestra.log.connections import read
from orchestra.results.plots.axes import Axis, Floats
from orchestra.results.report.svg import Chart
from orchestra.wording import duration

_MOST_BOXES = 3000
_MOST_LANES = 64
_BINS = 400
_LEAST_BREAK = 10.0


class Timeline(NamedTuple):
    chart: Chart
    boxes: bool
    """Whether each simulation is drawn, rather than how many were under way."""
    busy: float
    """The mean number of busy workers."""
    breaks: int


def timeline(log: Path, colour: Callable[[str], str]) -> Timeline | None:
    spans, few = _spans(log)
    if not len(spans):
        return None
    order = spans[:, 0].argsort(kind="stable")
    starts, seconds = spans[order, 0] - spans[:, 0].min(), spans[order, 1]
    starts, breaks = _without_breaks(starts, seconds)
    end = max(float((starts + seconds).max()), 1e-3)
    frame = partial(
        Chart, 940, x=Axis(0, end, "time").ticks(10), x_label="time", description="Worker timeline"
    )
    lanes = _lanes(starts, seconds) if few else []
    count = max(lanes, default=_MOST_LANES) + 1
    if boxes := count <= _MOST_LANES:
        labels = [(1 - (lane + 0.5) / count, str(lane + 1)) for lane in range(0, count, count // 16 + 1)]
        chart = frame(height=50 + min(30 * count, 380), y=labels)
        for index, start, lane in zip(order, starts, lanes, strict=True):
            _, length, failed, run, id, condition, sample = few[index]
            name = f"evaluation {id}" if id else f"sample {sample}" if sample else "not charged"
            title = ", ".join(filter(None, [name, condition, run, duration(length), failed and "failed"]))
            kind = "failed" if failed else colour(run)
            chart.box(start / end, 1 - (lane + 0.9) / count, length / end, 0.8 / count, kind, title)
    else:
        busy = np.diff(_work_done(starts, seconds, np.linspace(0, end, _BINS + 1))) * _BINS / end
        axis = Axis(0, max(float(busy.max()), 1) * 1.05)
        chart = frame(height=220, y=axis.ticks(5))
        chart.band(axis.place(busy), np.zeros(_BINS), "series0")
        chart.steps(axis.place(busy), "series0", "busy workers")
    for moment in breaks[:200]:
        chart.rule(moment / end)
    return Timeline(chart, boxes, float(seconds.sum()) / end, len(breaks))


def _spans(log: Path) -> tuple[Floats, scans.Rows]:
    """Rows of start and length. If they are few, also what each simulation was."""
    after: int | None = 0
    pieces = []
    while after is not None:
        numbers, after = read(log, partial(scans.spans, after=after))
        pieces.append(np.array(numbers, float).reshape(-1, 2))
    if len(spans := np.concatenate(pieces)) > _MOST_BOXES:
        return spans, []
    few = read(log, partial(scans.named_spans, limit=_MOST_BOXES))
    return np.array([row[:2] for row in few], float).reshape(-1, 2), few


def _without_breaks(starts: Floats, seconds: Floats) -> tuple[Floats, Floats]:
    """Cut out the long stretches in which nothing ran, such as a weekend between a crash and a resume."""
    gaps = np.append(0, starts[1:] - np.maximum.accumulate(starts + seconds)[:-1]).clip(0)
    worked = (starts + seconds).max() - gaps.sum()
    gaps[gaps < max(_LEAST_BREAK, worked / 10)] = 0
    starts = starts - gaps.cumsum()
    return starts, starts[gaps > 0]


def _lanes(starts: Floats, seconds: Floats) -> list[int]:
    """Each simulation takes the first lane that is free."""
    busy: list[tuple[float, int]] = []
    free: list[int] = []
    lanes = []
    for start, length in zip(starts.tolist(), seconds.tolist(), strict=True):
        while busy and busy[0][0] <= start + 1e-4:
            heapq.heappush(free, heapq.heappop(busy)[1])
        lanes.append(heapq.heappop(free) if free else len(busy))
        heapq.heappush(busy, (start + length, lanes[-1]))
    return lanes


def _work_done(starts: Floats, seconds: Floats, moments: Floats) -> Floats:
    """The worker-seconds spent before each moment."""

    def since(events: Floats) -> Floats:
        passed = np.searchsorted(events, moments)
        return np.asarray(passed * moments - np.append(0, events.cumsum())[passed])

    return since(starts) - since(np.sort(starts + seconds))
