"""Reading the measured data of a fit."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from orchestra.campaign.curves import Curve
from orchestra.campaign.expressions import CONSTANTS, ExpressionError, parse
from orchestra.campaign.fits import FitTable, Measured
from orchestra.formats.errors import FormatError
from orchestra.formats.tables.sheets import read_columns

if TYPE_CHECKING:
    from orchestra.campaign.model import Campaign


def read_measured(campaign: "Campaign") -> list[Measured | None]:
    found: list[Measured | None] = []
    for number, fit in enumerate(campaign.objective.fit, 1):
        try:
            found.append(_series(campaign, fit, campaign.directory / fit.data) if fit.data else None)
        except OSError as error:
            cause = f"cannot read {fit.data!r} ({error.strerror}); paths start at {campaign.directory}"
            raise campaign.error(f"objective.fit[{number}].data", cause) from None
        except (FormatError, ExpressionError) as error:
            raise campaign.error(f"objective.fit[{number}]", f"{fit.data}: {error}") from None
    return found


def _series(campaign: "Campaign", fit: FitTable, path: Path) -> Measured:
    given = {
        "y": fit.y.column,
        "x": fit.x and fit.x.column,
        "sigma": isinstance(fit.sigma, str) and fit.sigma,
    }
    texts = {key: str(text) for key, text in given.items() if text}
    constants = CONSTANTS | campaign.space.constants
    needs = {}
    for key, text in texts.items():
        needs[key] = [text]
        with contextlib.suppress(ExpressionError):
            needs[key] = [name for name in parse(text).names if name not in constants] or [text]
    read = read_columns(
        path, list(dict.fromkeys(name for names in needs.values() for name in names)), fit.sheet
    )
    columns: dict[str, Curve] = {name: np.array(column) for name, column in read.items()}
    complete = np.asarray(np.isfinite(list(columns.values())).all(axis=0))
    if not complete.any():
        raise FormatError("no row has all the numbers that the fit needs; check the headings")
    values = {name: column[complete] for name, column in columns.items()}
    rows = np.flatnonzero(complete)
    series = {}
    for key, text in texts.items():
        series[key] = values[text] if text in values else np.asarray(parse(text).compute(constants | values))
        sound = np.isfinite(series[key]) & (series[key] > 0 if key == "sigma" else True)
        if not sound.all():
            cause = "above 0" if key == "sigma" else "finite"
            raise FormatError(
                f"{text} is not {cause} in data row {rows[sound.argmin()] + 1}; correct or remove it"
            )
    return Measured(
        series["y"], series.get("x"), series.get("sigma"), rows.astype(float), len(complete) - len(rows)
    )
