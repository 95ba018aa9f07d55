"""`orchestra --help`, with the commands in groups."""

from typing import Any

from typer.core import TyperGroup

GROUPS = {
    "Start": ("demo", "init", "check"),
    "Run": ("run", "tolerance", "import"),
    "See the results": ("status", "watch", "report", "export"),
    "Steer": ("pause", "resume", "stop", "set", "suggest", "retry"),
    "Look up and set up": ("optimizers", "schema", "completion"),
}


class GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), self.commands[name].help or "") for name in names])
