"""The lines above every view: is the campaign healthy, is it still improving, and how long has it left?"""

import time

from orchestra.log.studies import OPEN
from orchestra.results.analysis.design import worth
from orchestra.results.plots.axes import figure
from orchestra.wording import count, duration
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.theme import Line

STATE_ROLES = {
    "running": "good",
    "waiting": "warn",
    "paused": "warn",
    "stopped": "warn",
    "finished": "accent",
    "interrupted": "bad",
    "failed": "bad",
}
_NOTICE_SECONDS = 60


def age(seconds: float) -> str:
    """A length of time that is watched as it passes, and so should not flicker with tenths."""
    return duration(int(max(seconds, 0)))


def when(snapshot: Snapshot, moment: float) -> str:
    """A moment on the campaign's clock."""
    if not snapshot.alive:
        return f"at {age(moment)}"
    since = snapshot.summary.elapsed - moment
    return "just now" if since < 1 else f"{age(since)} ago"


def header(snapshot: Snapshot, message: tuple[str, str] | None, width: int) -> list[Line]:
    """`message` is a text and its role."""
    summary = snapshot.summary
    state = "waiting" if summary.waiting else summary.state
    reason = "" if summary.waiting or summary.reason == "paused" else summary.reason or ""
    title = [
        (f" {state.upper()} ", f"on-{STATE_ROLES[state]}"),
        (f" {snapshot.log.name} ", "strong"),
        (f" {reason.splitlines()[0]}" if reason else "", "muted"),
    ]
    clock = [[(age(summary.elapsed), ""), (" elapsed", "muted")]]
    if (remaining := snapshot.pace.remaining) is not None:
        clock.append([("about ", "muted"), (age(remaining + 0.99), "strong"), (" left", "muted")])
    return [
        theme.tinted(theme.apart(title, [*theme.joined(clock), (" ", "")], width), "bar"),
        *([(" ", ""), *line] for line in _details(snapshot, message, width - 2)),
    ]


def _details(snapshot: Snapshot, message: tuple[str, str] | None, width: int) -> list[Line]:
    summary = snapshot.summary
    health: list[Line] = []
    if ended := summary.evaluations - summary.running:
        share = summary.failures / ended
        role = "muted" if not share else "warn" if share < 0.25 else "bad"
        health.append([(f"{summary.failures:,} failed" + (f" ({share:.0%})" if share >= 0.01 else ""), role)])
    if excluded := sum(summary.excluded.values()):
        health.append([(f"{excluded:,} not counted", "warn")])
    best, pace = _best(snapshot, width), [(snapshot.pace.throughput or "", "")]
    crowded = excluded and theme.length(theme.joined([best, pace, *health])) > width
    if snapshot.pace.throughput and not (summary.waiting or crowded):
        health.insert(0, pace)
    lines = [theme.apart(best, theme.joined(health), width), *_meters(snapshot, width)]
    if summary.waiting and summary.reason:
        lines += theme.wrapped(summary.reason[0].upper() + summary.reason[1:], width, "warn strong")[:2]
    if summary.state in ("interrupted", "stopped", "failed") and (summary.command or summary.evaluations):
        command = summary.command or "run the program that started it again"
        lines += theme.wrapped(f"To resume: {command}", width, "warn")[:3]
    if snapshot.notice and time.time() - snapshot.notice.time < _NOTICE_SECONDS:
        note = [(f"Note: {snapshot.notice.text}", "warn")]
        lines.append(theme.apart(note, theme.keys(("6", "in full")) * (theme.length(note) > width), width))
    if message:
        lines += theme.wrapped(message[0], width, f"{message[1]} strong")[:3]
    return lines


def _best(snapshot: Snapshot, width: int) -> Line:
    summary, campaign = snapshot.summary, snapshot.campaign
    if not campaign.goal.has_value:
        results = summary.evaluations - summary.running - summary.failures - sum(summary.excluded.values())
        return [("Sweep ", "muted"), (count(results + summary.imported, "result"), "strong")]
    if summary.hypervolume is not None and summary.improved is not None:
        size = [("Front ", "muted"), (count(summary.front_size or 0, "design"), "strong good")]
        volume = [("hypervolume ", "muted"), (f"{summary.hypervolume:.4f}", "")]
        return theme.joined([size, volume, [("improved ", "muted"), (when(snapshot, summary.improved), "")]])
    if (best := summary.best) is None:
        if summary.excluded:
            return [("No result counts since the edit", "warn")]
        return [("No evaluation has succeeded", "bad") if summary.failures else ("No result yet", "muted")]
    kind = "Best mean " if best.estimated else "Best sample " if campaign.evaluator.noisy else "Best "
    label = campaign.goal.label
    label = label if len(label) <= width // 5 else label[: max(width // 5 - 1, 0)] + "…"
    parts = [[(f"{kind}{label} ", "muted"), (worth(best), "strong good" if best.feasible else "strong warn")]]
    if not best.feasible:
        parts.append([("infeasible", "warn")])
    if (improved := summary.improved) is not None:
        parts.append([("improved ", "muted"), (when(snapshot, improved), "")])
    if width >= 100:
        parts.append([("by ", "muted"), (best.run, snapshot.setting.colour(best.run))])
        if summary.budget["target"] is not None:
            parts.append([("target ", "muted"), (figure(summary.budget["target"]), "")])
    return theme.joined(parts)


def _meters(snapshot: Snapshot, width: int) -> list[Line]:
    summary, budget = snapshot.summary, snapshot.summary.budget
    spent, limit = summary.evaluations, budget["evaluations"]
    meters: list[tuple[str, float | None, str, str]] = [
        ("Evaluations", spent / limit, f"{spent:,}/{limit:,}", "accent")
        if limit
        else ("Evaluations", None, f"{spent:,}", "")
    ]
    if snapshot.study and snapshot.is_studying:
        done, wanted = (
            sum(n for fate, n in snapshot.samples.items() if fate not in OPEN),
            snapshot.study.samples,
        )
        meters = [("Samples", done / wanted, f"{done:,}/{wanted:,}", "accent")]
    for name, key, used in (
        ("Time", "time", summary.elapsed),
        ("Evaluator", "evaluator_time", summary.evaluator_time),
    ):
        if budget[key]:
            meters.append((name, used / budget[key], f"{age(used)}/{duration(budget[key])}", "accent"))
    meters.append(("Workers", *_busy(snapshot)))
    rows = -(-len(meters) // max((width + 3) // 38, 1))
    across = -(-len(meters) // rows)
    size = (width + 3) // across - 3
    cells = []
    for number, (name, share, text, role) in enumerate(meters):
        column = meters[number % across :: across]
        name = name.ljust(max(len(meter[0]) for meter in column) + 1)
        bar = max(size - len(name) - 1 - max(len(meter[2]) for meter in column), 0)
        middle = [] if share is None else [*theme.meter(share, bar, role), (" ", "")]
        cells.append(theme.fit([(name, "muted"), *middle, (text, "warn" if role == "warn" else "")], size))
    return [
        theme.joined(cells[first : first + across], ("   ", "")) for first in range(0, len(cells), across)
    ]


def _busy(snapshot: Snapshot) -> tuple[float | None, str, str]:
    workers, busy = snapshot.summary.workers, len(snapshot.running)
    if not snapshot.alive or (snapshot.summary.waiting and not busy):
        return None, f"{workers:,}, idle", ""
    if snapshot.summary.state == "running" and not busy and 0 < (typical := snapshot.typical or 0) < 0.1:
        # Cheap evaluations are logged only once they have ended, so their load stands in for a count.
        load = min((snapshot.pace.rate or 0) * typical / workers, 1)
        return load, f"{workers:,}, {load:.0%} busy", "good"
    if slow := sum(map(snapshot.is_slow, snapshot.running)):
        return busy / workers, f"{busy:,}/{workers:,} busy, {slow:,} slow", "warn"
    return busy / workers, f"{busy:,}/{workers:,} busy", "good"
