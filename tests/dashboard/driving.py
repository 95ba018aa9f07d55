"""Driving the dashboard with Textual's pilot, and reading what a terminal would show."""

import asyncio
import re
import time
from contextlib import asynccontextmanager

from orchestra_tui.app import Dashboard


class User:
    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app

    @property
    def screen(self):
        return "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())

    async def sees(self, *patterns):
        """Wait until the screen matches every pattern. Returns the last one's match."""
        deadline = time.monotonic() + 60
        while True:
            screen = self.screen
            if all(matches := [re.search(pattern, screen) for pattern in patterns]):
                return matches[-1]
            assert self.app.is_running and time.monotonic() < deadline, f"{patterns} not in:\n{screen}"
            await asyncio.sleep(0.05)

    async def presses(self, keys, *patterns):
        await self.pilot.press(*keys.split())
        return await self.sees(*patterns) if patterns else None


@asynccontextmanager
async def watching(log, size=(80, 24)):
    async with Dashboard(log).run_test(size=size) as pilot:
        yield User(pilot)
