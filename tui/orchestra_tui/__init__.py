"""The dashboard. It knows a campaign only through its log, so any number may come and go."""

import os
import sys
from pathlib import Path

from orchestra.startup import lasting
from orchestra.wording import literal


def show(log: Path, runner: int | None = None) -> None:
    """Take over the terminal until the user leaves. `runner` is the process whose terminal it is."""
    # Textual would believe these rather than the terminal, and so would not follow a resize.
    for variable in ("COLUMNS", "LINES"):
        os.environ.pop(variable, None)
    with lasting():
        from orchestra_tui.app import Dashboard

    dashboard = Dashboard(log, runner)
    if farewell := dashboard.run():
        print(literal(farewell), file=sys.stderr)
    if dashboard.return_code:
        raise SystemExit(dashboard.return_code)
