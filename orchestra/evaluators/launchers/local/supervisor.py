"""The supervisor's main loop. It has one thread, and its stdin is a socket to the runner."""

import contextlib
import math
import os
import selectors
import signal
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from orchestra.evaluators.clock import TICK, AwakeClock
from orchestra.evaluators.launchers.local import messages, state_file, system
from orchestra.evaluators.launchers.local.children import STDOUT, Worker, spawn
from orchestra.evaluators.launchers.local.holding import HOLD_SECONDS, Holding
from orchestra.evaluators.launchers.messages import Ended, How, WorkerRequest

if TYPE_CHECKING:
    from orchestra.evaluators.launchers.local.termination import ProcessTable, Termination

_BUSY_TICK = 0.01
_ORPHAN_TICK = 0.1
_EXIT_SECONDS = 1.0
"""How long a worker may take to exit after the end of its input."""
_BACKGROUND_SECONDS = 0.5
"""How long a simulation's background processes may take after it: a `tee` may still be writing its output."""
_SHUTDOWN = (signal.SIGTERM, signal.SIGKILL, signal.SIGHUP, signal.SIGINT)
"""A simulation that dies of one of these has failed only if its runner and its supervisor stay well."""
_now = AwakeClock().now


class Launch:
    """One attempt at one evaluation."""

    def __init__(self, start: messages.StartLaunch) -> None:
        self.start, self.order = start, start.order
        self.descriptor: int | None = None
        """Of its state file, which stays locked while this is open."""
        self.pid = self.step = self.offset = 0
        self.worker: Worker | None = None
        self.starting = False
        """A new worker's start-up does not count against the timeout."""
        self.ended: Ended | None = None
        self.termination: Termination | None = None
        self.signalled = False
        """It died of one of the signals of a shutdown."""
        self.held_until = 0.0
        self.start_clock(self.order.timeout)

    def start_clock(self, limit: float | None) -> None:
        self.began = _now()
        self.deadline = self.began + (limit or math.inf)

    def is_unwanted(self) -> bool:
        path = self.start.state_file
        return bool(path and self.descriptor is not None and state_file.stop_requested(self.descriptor, path))

    def end(self, how: How, **details: Any) -> None:
        seconds = _now() - self.began
        self.ended = Ended(how, seconds, self.step, self.offset, **details)


class Supervisor:
    def __init__(self, runner: int) -> None:
        self._runner = runner
        self._selector = selectors.DefaultSelector()
        # Opened first, these take descriptors 3 and 4, so no pipe of ours has a number that a worker needs.
        self._wakeup, wakeup_writer = os.pipe()
        os.set_blocking(wakeup_writer, False)
        signal.set_wakeup_fd(wakeup_writer, warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            signal.signal(number, lambda *_: None)
        # At once: the selector may report a worker's later answer before it reports the signal.
        self._holding = Holding()
        signal.signal(signal.SIGCONT, lambda *_: self._holding.alert(_now()))
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        self._selector.register(self._wakeup, selectors.EVENT_READ, self._signalled)
        os.set_blocking(0, False)
        self._selector.register(0, selectors.EVENT_READ, self._receive)
        self._inbox, self._outbox = bytearray(), bytearray()
        self._environment: dict[bytes, bytes] = {}
        self._scratch: str | None = None
        self._launches: dict[int, Launch] = {}
        self._children: dict[int, Launch | Worker] = {}
        self._workers: dict[str, Worker] = {}
        self._retired: dict[Worker, float | Termination] = {}
        self._orphan = self._closing = False
        self._adopts = system.adopt_orphans()

    def serve(self) -> None:
        while not (self._closing or self._orphan) or self._launches or self._retired:
            for key, _ in self._selector.select(self._seconds_to_wait()):
                key.data()
            if not self._orphan and os.getppid() != self._runner:
                self._lose_runner()  # No end of file comes while a fork of the runner holds the socket.
            self._advance()
            self._flush()
        self._clean_up()

    def _seconds_to_wait(self) -> float:
        if self._outbox or self._retired:
            return _BUSY_TICK
        now = _now()
        wake = now + (_ORPHAN_TICK if self._orphan else TICK if self._launches else 1)
        for launch in self._launches.values():
            wake = min(wake, now + _BUSY_TICK if launch.ended or launch.starting else launch.deadline)
        return max(wake - now, 0)

    # What the runner and the system say

    def _receive(self) -> None:
        try:
            data = os.read(0, 1 << 18)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._inbox += data
        for message in messages.unpack(self._inbox):
            if isinstance(message, messages.StartLaunch):
                self._start(Launch(message))
            elif isinstance(message, messages.StopLaunch) and message.ticket in self._launches:
                self._stop(self._launches[message.ticket])
            elif isinstance(message, messages.RetireWorker) and message.worker in self._workers:
                self._retire(self._workers[message.worker])
            elif isinstance(message, messages.Setup):
                self._environment, self._scratch = message.environment, message.scratch
                system.allow_files(3 * message.workers + 64)
            elif isinstance(message, messages.ShutDown):
                self._close()
        if not data:
            self._lose_runner()

    def _flush(self) -> None:
        if self._outbox and not self._orphan:
            try:
                del self._outbox[: os.write(0, self._outbox)]
            except BlockingIOError:
                pass
            except OSError:
                self._lose_runner()

    def _lose_runner(self) -> None:
        if self._orphan:
            return
        self._orphan = True
        self._outbox.clear()
        self._selector.unregister(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        self._wind_down(lambda launch: launch.descriptor is None or self._scratch is not None)

    def _close(self) -> None:
        self._closing = True
        self._wind_down(lambda launch: True)

    def _wind_down(self, must_stop: Callable[[Launch], bool]) -> None:
        for launch in self._launches.values():
            if must_stop(launch) or launch.signalled:
                self._stop(launch)
        busy = {launch.worker for launch in self._launches.values()}
        for worker in set(self._workers.values()) - busy:
            self._retire(worker)

    def _signalled(self) -> None:
        numbers = set(os.read(self._wakeup, 4096))
        if numbers - {signal.SIGCHLD, signal.SIGCONT}:
            self._close()
            for launch in self._launches.values():  # The same signal may have ended these a moment ago.
                if not launch.ended or launch.ended.how in ("exited", "replied"):
                    launch.end("stopped")
                    launch.held_until = 0.0
        self._reap()

    def _reap(self) -> None:
        with contextlib.suppress(ChildProcessError):
            while (status := os.waitpid(-1, os.WNOHANG))[0]:
                if child := self._children.pop(status[0], None):
                    self._exited(child, os.waitstatus_to_exitcode(status[1]))

    # The life of a launch

    def _start(self, launch: Launch) -> None:
        start = launch.start
        self._launches[start.ticket] = launch
        try:
            if start.state_file:
                launch.descriptor = state_file.claim(start.state_file)
            # The lock is taken first: if the runner lives now, its successor will see that lock. If it does
            # not, the successor may have found the state file free already, and be running this evaluation.
            if self._closing or os.getppid() != self._runner:
                if launch.descriptor is not None:
                    os.close(launch.descriptor)
                    launch.descriptor = None
                return launch.end("stopped")
            if launch.descriptor is not None and start.header:
                state_file.write_header(launch.descriptor, start.header)
            if start.order.request and start.site.worker:
                self._ask(launch, start.site.worker, start.order.request)
            else:
                self._spawn_step(launch)
        except (OSError, ValueError) as error:
            self._unstartable(launch, error)

    def _unstartable(self, launch: Launch, error: Exception) -> None:
        number = getattr(error, "errno", None)
        launch.end("full" if number in state_file.NO_ROOM else "unstartable", errno=number, cause=str(error))

    def _spawn_step(self, launch: Launch) -> None:
        if launch.step:
            path, descriptor = launch.start.state_file, launch.descriptor
            if self._orphan and path and descriptor is not None and not state_file.is_at(descriptor, path):
                return launch.end("stopped")
            launch.offset = os.stat(f"{launch.start.site.directory}/{STDOUT}").st_size
        launch.pid = spawn(launch.start, launch.step, self._environment, {})
        self._children[launch.pid] = launch

    def _ask(self, launch: Launch, name: str, request: WorkerRequest) -> None:
        start = launch.start
        self._reap()
        if (worker := self._workers.get(name)) is None:
            if not start.site.new:
                return launch.end("vacant")
            worker = self._workers[name] = Worker(start, request, self._environment, self._selector)
            self._children[worker.pid] = worker
            launch.starting = True
            launch.start_clock(request.start_up)
        launch.worker = worker
        if start.job_directory:
            with contextlib.suppress(OSError):
                os.symlink(name, start.job_directory)
        worker.receive()
        worker.ask(request.line)

    def _exited(self, child: Launch | Worker, code: int) -> None:
        if isinstance(child, Worker):
            return self._worker_exited(child, code)
        if child.ended:
            return
        accepted = code in child.order.exit_codes
        if accepted and child.step + 1 < len(child.order.steps):
            child.step += 1
            try:
                return self._spawn_step(child)
            except (OSError, ValueError) as error:
                self._unstartable(child, error)
        else:
            self._note_exit(child, code, accepted)
        if self._has_leftovers(child.pid):
            child.termination = _termination(child.start.mark, child.pid, _BACKGROUND_SECONDS)

    def _worker_exited(self, worker: Worker, code: int) -> None:
        for _ in range(64):  # Bounded: a child of the worker may go on writing.
            if not worker.receive():
                break
        for launch in self._launches.values():
            if launch.worker is worker and not launch.ended and worker.reply is None:
                if worker.answered and not worker.has_read():
                    launch.end("vacant")
                else:
                    self._note_exit(launch, code, accepted=False)
        self._retire(worker)

    def _note_exit(self, launch: Launch, code: int, accepted: bool) -> None:
        launch.end("exited", code=code)
        self._hold(launch)
        if not accepted and (-code in _SHUTDOWN or code - 128 in _SHUTDOWN):
            launch.signalled = True
            launch.held_until = max(launch.held_until, _now() + HOLD_SECONDS)
            if self._orphan:
                self._stop(launch)

    def _hold(self, launch: Launch) -> None:
        if launch.descriptor is not None and self._scratch is None:  # Otherwise nobody will resume.
            now = _now()
            launch.held_until = now + self._holding.seconds(now - launch.began, now)

    def _has_leftovers(self, session: int) -> bool:
        """A cheap test for processes that a finished simulation may have left behind."""
        try:
            if self._adopts:
                os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)  # Raises if there is no child.
                with open(f"/proc/self/task/{os.getpid()}/children", "rb", buffering=0) as file:
                    return any(int(pid) not in self._children for pid in file.readall().split())
            os.killpg(session, 0)
        except OSError:
            return False
        return True

    def _stop(self, launch: Launch, how: How = "stopped") -> None:
        if launch.signalled:
            launch.end(how)
        elif not launch.ended and not (launch.worker and launch.worker.reply is not None):
            launch.end(how, starting=launch.starting)
            if launch.worker:
                self._forget(launch.worker)
            owner = launch.worker
            launch.termination = (
                _termination(owner.mark, owner.pid) if owner else _termination(launch.start.mark, launch.pid)
            )

    def _forget(self, worker: Worker) -> None:
        self._workers = {slot: other for slot, other in self._workers.items() if other is not worker}

    def _retire(self, worker: Worker) -> None:
        self._forget(worker)
        worker.hang_up()
        self._retired.setdefault(worker, _now() + _EXIT_SECONDS)

    def _advance(self) -> None:
        now, table = _now(), None
        for launch in list(self._launches.values()):
            if not launch.ended:
                self._watch(launch, now)
            if launch.termination and launch.termination.advance(table := table or _process_table()):
                launch.termination = None
            if launch.ended and not launch.termination and _now() >= launch.held_until:
                self._conclude(launch, launch.ended)
        for worker, state in list(self._retired.items()):
            if isinstance(state, float):
                alive = self._children.get(worker.pid) is worker
                if alive and now < state:
                    continue
                if alive or self._has_leftovers(worker.pid):
                    state = self._retired[worker] = _termination(worker.mark, worker.pid)
            if isinstance(state, float) or state.advance(table := table or _process_table()):
                worker.close()
                del self._retired[worker]

    def _watch(self, launch: Launch, now: float) -> None:
        if worker := launch.worker:
            if launch.starting and worker.has_read():
                launch.starting = False
                launch.start_clock(launch.order.timeout)
            if worker.reply is not None:
                launch.end("replied", reply=worker.reply.decode("latin-1"), surplus=worker.surplus)
                return self._hold(launch)
        if now >= launch.deadline:
            self._reap()  # After a pause of the supervisor's own, the simulation may have finished long ago.
            self._stop(launch, "timeout")
        elif self._orphan and launch.is_unwanted():
            self._stop(launch)

    def _conclude(self, launch: Launch, ended: Ended) -> None:
        start = launch.start
        if worker := launch.worker:
            if ended.how == "replied":
                ended = ended._replace(surplus=worker.surplus)  # More may have come while it was held.
            if start.job_directory:
                worker.hand_over(start.job_directory)
            if ended.how != "replied" or self._orphan or self._closing:
                self._retire(worker)
        if launch.descriptor is not None and start.state_file:
            thorough = ended.seconds > 1 or ended.code not in start.order.exit_codes
            if ended.how in ("exited", "timeout") and state_file.disk_full(start.state_file, thorough):
                ended = ended._replace(how="full")
            # If this fails, a living runner still hears the result, and a later one runs it again.
            with contextlib.suppress(OSError):
                directory = start.job_directory or start.site.directory
                if self._orphan and ended.how != "stopped" and directory:
                    state_file.sync(directory)
                state_file.write_end(launch.descriptor, start.mark, ended, synced=self._orphan)
                if self._orphan:
                    os.fsync(launch.descriptor)
            with contextlib.suppress(OSError):
                os.close(launch.descriptor)
        del self._launches[start.ticket]
        if not self._orphan:
            self._outbox += messages.pack(messages.LaunchEnded(start.ticket, ended))

    def _clean_up(self) -> None:
        """End whatever no launch could be blamed for, and delete a temporary work directory."""
        self._reap()
        if self._adopts and self._has_leftovers(0):
            termination = _termination(None, None)
            while not termination.advance(_process_table()):
                time.sleep(_BUSY_TICK)
            self._reap()
        if self._orphan and self._scratch:
            import shutil

            shutil.rmtree(self._scratch, ignore_errors=True)


def _termination(mark: str | None, session: int | None, delay: float = 0) -> "Termination":
    # Psutil takes longer to load than all the rest.
    from orchestra.evaluators.launchers.local.termination import Termination

    return Termination(mark, session, delay)


def _process_table() -> "ProcessTable":
    from orchestra.evaluators.launchers.local.termination import ProcessTable

    return ProcessTable()


def main(runner: int) -> None:
    try:
        Supervisor(runner).serve()
    except Exception:
        import traceback

        os.write(0, messages.pack(messages.Crashed(traceback.format_exc())))
    os._exit(0)
