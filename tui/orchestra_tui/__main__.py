"""`python -m orchestra_tui LOG RUNNER_PID`: the dashboard that `orchestra run` starts beside itself."""

import signal
import sys
from pathlib import Path

from orchestra_tui import show

# Until the dashboard has the keyboard, Ctrl-C reaches both processes, and is the runner's to answer.
signal.signal(signal.SIGINT, signal.SIG_IGN)
show(Path(sys.argv[1]), int(sys.argv[2]))
