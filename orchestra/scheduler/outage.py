"""Telling an outage from real failures, and waiting for its end.

After a streak of failures, a point that is known to work is run again: a *check*, which is not charged.
If that fails too, the fault lies outside the simulations.
"""

import json
import time
from collections.abc import Callable

from orchestra.log.schema import as_json
from orchestra.log.writer import Writer
from orchestra.scheduler.cache import Cache
from orchestra.wording import count, duration

STREAK = 3
"""So many failures call for a check. Each check that succeeds doubles the number, so that they stay rare."""
CALM = 100
"""After so many evaluations without a streak, the number is back at `STREAK`."""
FIRST_DELAY = 2.0
LONGEST_DELAY = 600.0
_KNOWN_POINTS = 3
"""The checks take turns among the latest successes, in case one of them has stopped working."""


class Outage:
    def __init__(
        self, stored: str | None, cache: Cache, patience: float, notify: Callable[[str], None]
    ) -> None:
        """With a `patience` of 0, nothing is ever checked."""
        state = json.loads(stored or "{}") if patience else {}
        self.suspects: dict[int, float] = dict(state.get("suspects", ()))
        """The failures after whose end no success has been launched, each with the time of that end."""
        self.down: bool = state.get("down", False)
        """Whether a check has failed, and none has succeeded since."""
        self.alert = self.down
        """Whether `due` may have something."""
        self.recovered: list[int] = []
        """The failures of an outage that has ended. Whoever runs them again empties it."""
        self.checking = False
        self.gave_up: str | None = None
        self.untried = False
        """Set while nothing has succeeded since an edit. Waiting would not mend that."""
        self._streak: int = state.get("streak", STREAK)
        self._cache, self._patience, self._notify = cache, patience, notify
        self._saved = self._state()
        self._last_streak = 0
        self._checked: list[int] = []
        self._failed_checks = 0
        self._since = self._next_check = time.monotonic()
        self._cause = ""

    def _state(self) -> str:
        # Until the failures of an outage are queued in the log, it does not count as over there.
        suspects = [*self.suspects.items(), *((id, 0.0) for id in self.recovered)]
        suspects = [
            each for each in suspects if each[0] > 0
        ]  # The others are samples, which say so themselves.
        return as_json(
            {"suspects": suspects, "down": self.down or bool(self.recovered), "streak": self._streak}
        )

    def save(self, writer: Writer) -> None:
        if self._patience and (state := self._state()) != self._saved:
            self._saved = state
            writer.outage(state)

    def failed(self, id: int) -> None:
        if not self._patience:
            return
        self.suspects[id] = time.time()
        if len(self.suspects) >= STREAK:
            if self._last_streak and abs(id - self._last_streak) > CALM:
                self._streak = STREAK
            self._last_streak = id
            self.alert = self.alert or len(self.suspects) >= self._streak

    def succeeded(self, launched: float) -> None:
        """Call it for a success while there are `suspects`, or the model is `untried`."""
        self.untried = False
        if not (self.down or self.checking):  # The check may yet show that there was an outage.
            self.suspects = {id: ended for id, ended in self.suspects.items() if ended > launched}

    def wants_last_check(self) -> bool:
        """Before the campaign ends: its budget may have run out in an outage."""
        self.alert = self.alert or len(self.suspects) >= STREAK
        if self.alert and not self.checking and not self._known():
            self._forget()
        return self.alert or bool(self.recovered)

    def check_now(self) -> None:
        self._next_check = time.monotonic()

    def _known(self) -> list[int]:
        return self._cache.latest_successes(_KNOWN_POINTS)

    def _forget(self) -> None:
        self.suspects, self.alert, self.down = {}, False, False

    def due(self) -> int | None:
        """The evaluation to run again as a check, if it is time for one."""
        if self.checking or self.gave_up or time.monotonic() < self._next_check:
            return None
        if not (known := self._known()):
            self._forget()
            return None
        self.checking, self._checked = True, list(self.suspects)
        return known[self._failed_checks % len(known)]

    def check_ended(self, evaluation: int, error: str | None) -> None:
        self.checking = False
        if error is not None:
            self._check_failed(evaluation, error)
            return
        if self.down:
            again = f"; running {count(len(self.suspects), 'failed evaluation')} again, without charge"
            self._notify(f"the outage is over{again if self.suspects else ''}")
            self.recovered += self.suspects
            self.suspects = {}
        else:
            self._streak = 2 * max(self._streak, len(self._checked))
            for id in self._checked:
                self.suspects.pop(id, None)
        self.down = self.untried = False
        self._failed_checks = 0
        self.alert = len(self.suspects) >= self._streak

    def _check_failed(self, evaluation: int, error: str) -> None:
        now, first = time.monotonic(), not self._failed_checks
        self.down, self._cause = True, error
        self._failed_checks += 1
        fact = f"evaluation {evaluation} worked before, and now fails too ({error})"
        if first:
            self._since = now
        if self.untried:
            self.gave_up = (
                f"nothing has worked since the edit: {fact}. Correct that, and run the same command"
            )
        elif now - self._since >= self._patience:
            self.gave_up = f"an outage has lasted for {duration(self._patience)}: {fact}. When it is over,"
            self.gave_up += " run the same command"
        elif first:
            self._notify(
                f"an outage: {fact}, so the parameter values are not the cause. Nothing more is launched"
                f" until it works again, for up to {duration(self._patience)}"
            )
        if self.gave_up:
            self.gave_up += "; the failed points are then run again without charge"
        delay = min(FIRST_DELAY * 2 ** min(self._failed_checks - 1, 20), LONGEST_DELAY)
        self._next_check = min(now + delay, self._since + self._patience)

    @property
    def activity(self) -> str | None:
        if not self.down:
            return None
        when = time.localtime(round(time.time() + self._next_check - time.monotonic()))
        attempt = "trying again now" if self.checking else f"next try at {time.strftime('%H:%M:%S', when)}"
        return f"waiting for the end of an outage; {attempt}" + (f" ({self._cause})" if self._cause else "")
