"""A campaign on a small shell simulator, to be edited, broken and repaired."""

import copy
import json

import orchestra
from orchestra.results.report.campaign_file import as_toml
from tests.support import query

SIMULATOR = """\
folder=$(dirname "$0"); read -r x y k < in.txt
echo "$x $y $k" >> "$folder/trace"
[ -f "$folder/hook" ] && . "$folder/hook"
awk -v x="$x" -v y="$y" -v k="$k" 'BEGIN {
    printf "mass = %.17g\\nstress = %.17g\\n", k * (x - 1) ^ 2 + (y - 1) ^ 2, x + y
    printf "sag = %.17g\\n", x - y
}'
"""
TABLES = {
    "seed": 1,
    "parameters": {"x": {"low": -2, "high": 2}, "y": {"low": -2, "high": 2}},
    "evaluator": {"command": "sh sim.sh", "templates": ["in.txt"]},
    "outputs": {"mass": {"regex": r"mass = (\S+)"}, "stress": {"regex": r"stress = (\S+)"}},
    "objective": {"minimize": "mass", "constraints": ["stress <= 1"]},
    "budget": {"evaluations": 20},
    "runs": [{"optimizer": "random"}],
}


def mass(point):
    return point.get("k", 3) * (point["x"] - 1) ** 2 + (point["y"] - 1) ** 2


class Study:
    def __init__(self, folder, **edits):
        folder.mkdir(exist_ok=True)
        self.folder, self.file, self.log = folder, folder / "c.toml", folder / "c.db"
        self.tables = copy.deepcopy(TABLES)
        self.write("sim.sh", SIMULATOR)
        self.write("in.txt", "{{ x }} {{ y }} 3\n")
        self.edit(**edits)

    def write(self, name, text):
        (self.folder / f".{name}.new").write_text(text)
        (self.folder / f".{name}.new").rename(self.folder / name)

    def replace(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def edit(self, **edits):
        """A table is updated key by key. None removes a key."""
        for key, value in edits.items():
            if isinstance(value, dict):
                value = {k: v for k, v in (self.tables.get(key, {}) | value).items() if v is not None}
            self.tables[key] = value
        self.write("c.toml", as_toml(self.tables))

    def hook(self, line):
        """The simulator runs it first. `$n` is how often it has been started."""
        self.write("hook", f'n=$(wc -l < "$folder/trace")\n{line}\n')

    async def run(self, earlier=None, **edits):
        self.edit(**edits)
        return await orchestra.run(orchestra.Campaign.from_file(self.file), earlier=earlier)

    @property
    def trace(self):
        """The input of each simulation that was started."""
        path = self.folder / "trace"
        lines = path.read_text().splitlines() if path.exists() else []
        return [tuple(map(float, line.split())) for line in lines]

    def column(self, name, where="1"):
        return [cell for (cell,) in query(self.log, f"SELECT {name} FROM evaluations WHERE {where}")]

    def points(self, where="1"):
        return list(map(json.loads, self.column("parameters", where)))

    @property
    def notices(self):
        return "\n".join(text for (text,) in query(self.log, "SELECT text FROM notices"))
