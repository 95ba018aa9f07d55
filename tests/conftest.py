import compileall
import os
import signal
import subprocess

import pytest
from hypothesis import settings

from tests.support import ORCHESTRA

pytest.register_assert_rewrite("tests.scheduler.oracle")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")

# Many short processes run side by side here, and each would start a thread per core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A background job or `nohup` ignores these, and the processes that the tests signal would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)


def pytest_sessionstart(session):
    """Under PYTHONDONTWRITEBYTECODE, each of the thousands of processes would compile the source again."""
    if not hasattr(session.config, "workerinput"):
        for folder in ("orchestra", "tui", "experiments"):
            compileall.compile_dir(session.config.rootpath / folder, quiet=1)


@pytest.fixture
def start_orchestra():
    """Start the command in the background. Whatever is still alive at the end is terminated."""
    started = []

    def start(*arguments, **options):
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        command = [*ORCHESTRA, *map(str, arguments)]
        started.append(subprocess.Popen(command, text=True, start_new_session=True, **streams | options))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.communicate(timeout=30)
