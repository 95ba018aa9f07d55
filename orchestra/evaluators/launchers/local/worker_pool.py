"""Which of a supervisor's long-lived workers are idle."""

import contextlib
import itertools
import os
from collections.abc import Callable

from orchestra.evaluators.cleanup import remove
from orchestra.evaluators.launchers.local.children import STDERR
from orchestra.evaluators.launchers.local.client import SupervisorClient
from orchestra.evaluators.launchers.messages import Ended, Site
from orchestra.formats.text import tail


class WorkerPool:
    """A worker is only a name until it is first asked: then the supervisor starts its process."""

    def __init__(
        self,
        supervisor: SupervisorClient,
        reusable: Callable[[Ended], bool] | None = None,
        restart_on_resize: bool = False,
    ) -> None:
        """`reusable` says whether a worker that gave this reply may be asked again."""
        self._supervisor, self._reusable, self._restart_on_resize = supervisor, reusable, restart_on_resize
        self._names = (f".worker-{token}-{n}" for token in [os.urandom(6).hex()] for n in itertools.count())
        self._idle: list[str] = []
        self._current: dict[str, int | None] = {}
        """The workers, idle or busy, that were started since the last `renew`, each with its slot."""
        self._size = 0

    def take(self, parent: str | None, slot: int | None = None) -> Site:
        """An idle worker that was started for this slot, or else a new one. Its directory is in `parent`."""
        places = reversed(range(len(self._idle)))
        place = next((i for i in places if self._current[self._idle[i]] == slot), None)
        name = next(self._names) if place is None else self._idle.pop(place)
        self._current[name] = slot
        return Site(parent and f"{parent}/{name}", name, place is None)

    def give_back(self, site: Site, ended: Ended) -> Ended:
        """A worker that has not replied is gone: its directory goes too, and `stderr` is filled in."""
        assert site.worker is not None
        if ended.how != "replied":
            self._current.pop(site.worker, None)
            if site.directory:
                with contextlib.suppress(OSError):
                    ended = ended._replace(stderr=tail(f"{site.directory}/{STDERR}", 1000))
                remove(site.directory)
        elif site.worker in self._current and (self._reusable is None or self._reusable(ended)):
            self._idle.append(site.worker)
        else:
            self._retire(site.worker)
        return ended

    def resize(self, size: int) -> None:
        """Let idle workers beyond this many go."""
        wanted = 0 if self._restart_on_resize and size != self._size else size
        self._size = size
        self._idle.sort(key=lambda name: -(self._current[name] or 0))  # The highest slots go first.
        while len(self._idle) > wanted:
            self._retire(self._idle.pop(0))

    def renew(self) -> None:
        """Let every worker go: the idle ones now, and the busy ones when they are given back."""
        self._current.clear()
        while self._idle:
            self._retire(self._idle.pop())

    def _retire(self, name: str) -> None:
        self._current.pop(name, None)
        self._supervisor.retire(name)
