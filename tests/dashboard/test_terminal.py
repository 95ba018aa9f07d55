"""The real commands in a real terminal."""

import os
import re
import shlex
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from orchestra.log.lock import owner_of
from orchestra_tui.attachment import LINGER_SECONDS, Attachment
from tests import scenarios
from tests.support import ORCHESTRA, evaluations, needs, wait_for


class Terminal:
    def __init__(self, socket):
        self._socket = socket
        self.tmux("new-session", "-d", "-x", "80", "-y", "24", "env PS1='$ ' sh")

    def tmux(self, *arguments):
        command = ["tmux", "-u", "-f", os.devnull, "-S", self._socket, *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def start(self, *arguments):
        self.press(shlex.join([*ORCHESTRA, *map(str, arguments)]) + "; echo exit=$?", "Enter")

    def press(self, *keys):
        self.tmux("send-keys", *keys)

    def sees(self, pattern):
        wait_for(lambda: re.search(pattern, self.tmux("capture-pane", "-pJ")))

    @property
    def restored(self):
        return self.tmux("display-message", "-p", "#{alternate_on}#{mouse_any_flag}#{cursor_flag}") == "001\n"


@pytest.fixture
def terminal():
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        terminal = Terminal(str(Path(folder) / "tmux"))
        yield terminal
        terminal.tmux("kill-server")


@pytest.fixture
def file(tmp_path):
    (tmp_path / "hold").touch()
    yield scenarios.write_campaign(tmp_path, evaluations=6)
    (tmp_path / "hold").unlink(missing_ok=True)


@needs("tmux")
def test_the_dashboard_of_run_follows_a_resize_and_gives_way_to_the_summary(terminal, file):
    terminal.start("run", file)
    terminal.sees("2/2 busy")
    terminal.tmux("resize-window", "-x", "120", "-y", "40")
    terminal.sees("╭.{118}╮")
    (file.parent / "hold").unlink()
    terminal.sees(r"6 of 6 evaluations(?s:.*)exit=0")
    assert terminal.restored


@needs("tmux")
def test_leaving_the_dashboard_says_that_the_campaign_goes_on_and_it_does(terminal, file):
    terminal.start("run", file)
    terminal.sees("2/2 busy")
    terminal.press("q")
    terminal.sees("The campaign goes on here")
    assert terminal.restored
    (file.parent / "hold").unlink()
    terminal.sees("exit=0")
    assert evaluations(file.with_suffix(".db"), "status = 'ok'") == 6


@needs("tmux")
def test_ctrl_c_first_drains_and_then_ends_the_simulations(terminal, file):
    terminal.start("run", file)
    terminal.sees("2/2 busy")
    terminal.press("C-c")
    terminal.sees("waiting for(?s:.*)Press Ctrl-C again")
    terminal.press("C-c")
    terminal.sees(r"To resume: orchestra run(?s:.*)exit=130")
    assert terminal.restored
    assert not any(psutil.pid_exists(pid) for pid, _ in scenarios.trace(file.parent, "start"))


@needs("tmux")
def test_the_terminal_is_given_back_when_the_runner_is_killed(terminal, file):
    terminal.start("run", file)
    terminal.sees("2/2 busy")
    os.kill(owner_of(file.with_suffix(".db")).pid, signal.SIGKILL)
    terminal.sees("The runner has died. To resume: orchestra run")
    assert terminal.restored


@needs("tmux")
def test_a_frozen_viewer_costs_the_campaign_nothing_and_leaves_cleanly_on_sigterm(
    terminal, file, start_orchestra
):
    runner = start_orchestra("run", file)
    wait_for(lambda: scenarios.trace(file.parent, "start"))
    # Not the shell's own child, or the shell would take the terminal back when it stops.
    terminal.press(
        shlex.join(["sh", "-c", shlex.join([*ORCHESTRA, "watch", str(file)]) + "; echo exit=$?"]), "Enter"
    )
    terminal.sees("2/2 busy")
    shell = psutil.Process(int(terminal.tmux("display-message", "-p", "#{pane_pid}")))
    (viewer,) = [child for child in shell.children(recursive=True) if "watch" in child.cmdline()]
    viewer.suspend()
    try:
        (file.parent / "hold").unlink()
        assert runner.wait(60) == 0
    finally:
        viewer.resume()
    terminal.sees("FINISHED")
    viewer.terminate()
    terminal.sees("exit=0")
    assert terminal.restored


def test_someone_who_has_just_pressed_a_key_is_left_to_read_on():
    attachment = Attachment(os.getpid())
    assert attachment.seconds_to_stay(campaign_alive=False) <= LINGER_SECONDS
    attachment.touch()
    assert attachment.seconds_to_stay(campaign_alive=False) > 10 * LINGER_SECONDS
