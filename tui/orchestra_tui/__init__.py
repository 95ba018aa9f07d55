"""The dashboard. It knows a campaign only through its log, so any number may come and go."""

from pathlib import Path


def show(log: Path, runner: int | None = None) -> None:
    """Take over the terminal until the user leaves. `runner` is the process whose terminal it is."""
    from orchestra_tui.app import Dashboard

    dashboard = Dashboard(log, runner)
    dashboard.run()
    if dashboard.return_code:
        raise SystemExit(dashboard.return_code)
