"""The `orchestra` command. This is the one place that turns errors into messages and exit statuses."""

import os
import signal
import sys

from orchestra.errors import OrchestraError
from orchestra.wording import literal


def main() -> None:
    # Nothing needs cleaning up yet, and a library that is loading may turn KeyboardInterrupt into any error.
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    from orchestra.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        signal.signal(signal.SIGINT, handler)
        app(prog_name="orchestra")
    except OrchestraError as error:
        print(literal(str(error)), file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(literal(f"{place}{error.strerror or error}; fix this error and try again"), file=sys.stderr)
        sys.exit(1)
