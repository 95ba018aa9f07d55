"""Random tables, written as simulators and people write them, with the numbers that each column holds."""

import re
from dataclasses import dataclass

NAMES = ["lift", "drag", "mass", "Temp", "p_in", "x2", "v(out)", "CL", "E_pair", "error", "speed"]
LONG_NAMES = ["dry mass", "tip gap", "probe 2", "wall heat flux", "Total force"]
LABELS = ["wing", "tail", "nose", "B737", "rib_4", "spar", "skin", "door"]
LONG_LABELS = ["tail fin", "stage 2", "load case 10", "2nd rib", "left main gear", "3D", "747", "wing"]
UNITS = ["s", "N", "kg", "m/s", "K", "Pa", "-"]
TITLES = ["Solver version 2.1", "Results of run 3", "# written by a script", "Mesh: 1200 cells", "4000 atoms"]
FOOTERS = ["Finished after 1.2 s", "done", "99.5% of one processor was used", "# end", "Elapsed time: 12"]
MESSAGES = ["WARNING: step 3 was cut", "# checkpoint", "", "writing restart file", "Time = 5", "mesh refined"]
FORMS = ["{:.4f}", "{:.6e}", "{:g}", "{:.3E}", "{:.0f}"]
DELIMITED = {
    "csv": ",",
    "spaced csv": ", ",
    "semicolons": ";",
    "tabs": "\t",
    "bars": " | ",
    "markdown": " | ",
}
STYLES = [*DELIMITED, "blanks", "left", "right", "tecplot", "vectors"]


@dataclass
class Case:
    text: str
    name: str
    number: int
    values: list
    """None for a cell that holds no number."""
    by_name_is_clean: bool
    by_number_is_clean: bool
    one_table: bool


def _first_cells(rng, kind, rows):
    if kind in ("labels", "long labels"):
        return rng.sample(LABELS if kind == "labels" else LONG_LABELS, rows)
    if kind == "scattered":
        return [f"{rng.uniform(-9, 9):.3f}" for _ in range(rows)]
    start, step = rng.choice([0, 1, 10]), rng.choice([1, 100, 0.25])
    return [f"{start + i * step:g}" for i in range(rows)]


def _write(style, lines, mark):
    """The first line is the heading."""
    widths = [max(len(line[i]) for line in lines if i < len(line)) + 2 for i in range(len(lines[0]))]
    if style in DELIMITED:
        text = [DELIMITED[style].join(line) for line in lines]
    elif style in ("left", "right"):
        pad = str.ljust if style == "left" else str.rjust
        text = [" " * len(mark) + "".join(map(pad, line, widths)) for line in lines]
        text[0] = text[0][len(mark) :]
    elif style == "vectors":
        text = [f"{line[0]}\t({' '.join(line[1:])})" for line in lines]
    else:
        text = [" ".join(line) for line in lines]
    if style == "markdown":
        text = [f"| {line} |" for line in text]
        return [text[0], "|" + ":--|" * len(widths)], text[1:]
    if style == "tecplot":
        names = ", ".join(f'"{name}"' for name in lines[0])
        return [f"VARIABLES = {names}", f'ZONE T="run 1", I={len(lines) - 1}, F=POINT'], text[1:]
    return [mark + text[0]], text[1:]


def random_case(rng):
    style, width, rows = rng.choice(STYLES), rng.randint(2, 6), rng.randint(1, 7)
    if style == "vectors":
        width = 4
    separated = style not in ("blanks", "vectors")
    kind = rng.choice(["steps", "steps", "steps", "scattered", "labels", "long labels"])
    kind = "steps" if style in ("tecplot", "vectors") else kind
    naming = rng.choice(["plain", "plain", "plain", "units", "unit row", "long", "numbers"])
    naming = "plain" if (style, naming) == ("vectors", "units") else naming
    names = ["part" if "labels" in kind else "time", *rng.sample(NAMES, width - 1)]
    if naming == "long":
        names[1:] = rng.sample(LONG_NAMES + NAMES[:3], width - 1)
    elif naming == "numbers":
        names[1:] = map(str, range(width - 1))
    shown = [f"{name} ({rng.choice(UNITS)})" if naming == "units" else name for name in names]
    forms = [rng.choice(FORMS) for _ in range(width - 1)]
    table = [
        [first, *(form.format(rng.uniform(-999, 999)) for form in forms)]
        for first in _first_cells(rng, kind, rows)
    ]
    index = rng.randrange(1, width)
    values = [float(row[index]) for row in table]
    clean = (separated or (naming != "long" and kind != "long labels")) and naming != "numbers"
    clean = clean and not any(row[0] in ("747", "3D", "2nd rib") for row in table)
    if style == "semicolons" and rng.random() < 0.5:
        table = [[cell.replace(".", ",") for cell in row] for row in table]
        clean = clean and any(re.search(r",(?!\d{3}$)", cell) for row in table for cell in row)
    # Between single blanks, `stage 2` and an empty cell are exactly `stage` and a 2.
    if rng.random() < 0.25 and (separated or kind != "long labels"):
        clean, row, place = False, rng.randrange(rows), rng.randrange(1, width)
        if rng.random() < 0.3:
            del table[row][place:]
            values[row] = None if index >= place else values[row]
        else:
            table[row][place] = rng.choice(["", "", "NaN", "*****", "n/a", "failed", "-"])
            values[row] = None if index == place else values[row]
    mark = "" if style in ("markdown", "tecplot") else rng.choice(["", "", "# "])
    units = [[rng.choice(UNITS[:-1]) for _ in names]] if naming == "unit row" and style != "vectors" else []
    heading, body = _write(style, [shown, *units, *table], mark)
    heading, body = heading + body[: len(units)], body[len(units) :]
    if style in ("left", "right", "blanks") and rng.random() < 0.3:
        heading.append("-" * len(heading[0]))
    if rows > 1 and rng.random() < 0.4:
        place = rng.randrange(1, rows)
        if rng.random() < 0.5:
            body[place:place] = ["", *heading][rng.randrange(2) :]
        else:
            body.insert(place, message := rng.choice(MESSAGES))
            clean = clean and message in MESSAGES[:3] and not (message == "" and "labels" in kind)
    lines = heading + body
    if rng.random() < 0.4:
        lines = [rng.choice(TITLES), *[""] * rng.randrange(2), *lines]
    if rng.random() < 0.4:
        lines += [*[""] * rng.randrange(2), footer := rng.choice(FOOTERS)]
        clean = clean and not (footer[0] == "9" and lines[-2])
    one_table = rng.random() < 0.75
    if not one_table:
        size = rng.choice([width, width, rng.randint(2, 6)])
        other = [["mode", "freq", "zeta", "phase", "gain", "q"][:size]]
        other += [[str(i + 1), *(f"{rng.uniform(1e4, 9e4):.1f}" for _ in range(size - 1))] for i in range(3)]
        other = [line for part in _write(style, other, mark) for line in part]
        between = [""] * rng.randrange(2)
        lines = lines + between + other if rng.random() < 0.6 else other + between + lines
        clean = clean and bool(between) and (kind != "steps" or float(table[-1][0].replace(",", ".")) >= 1)
        clean = clean and kind != "scattered"
    # By number, a heading that could be a row, or none that fits, leaves words to be counted.
    countable = naming != "numbers" and (separated or (kind != "long labels" and naming != "long"))
    number = index + 1 if countable and "" not in table[0] and len(table[0]) == width else None
    return Case("\n".join(lines) + "\n", names[index], number, values, clean, clean and one_table, one_table)
