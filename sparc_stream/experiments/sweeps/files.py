"""A sweep as JSON, from which it can be resumed or rerun, and as CSV. docs/formats.md has both."""

import csv
import io
import json
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.base.files import PathLike, read_text, set_aside, writable_path, write_text
from sparc_stream.channels.stored import StoredChannel
from sparc_stream.errors import InputError
from sparc_stream.experiments.sweeps.curve import Curve, Point
from sparc_stream.experiments.sweeps.ranges import OTHER, Range
from sparc_stream.experiments.trials import Limits, Trial, TrialProgress
from sparc_stream.scores import Score

FORMAT, VERSIONS = "sparc-stream sweep", (1, 2)
MAX_BYTES = 2**27


def to_document(sweep: Curve) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": 2 if sweep.over.variable == OTHER else 1,  # which the first release can still read
        "software": {name: version(name) for name in ("sparc-stream", "numpy", "numba")},
        "variable": sweep.over.variable,
        "decibels": sweep.over.decibels,
        **({"label": sweep.over.name} if sweep.over.variable == OTHER else {}),
        "limits": asdict(sweep.limits),
        "points": [
            {
                **sweep._results(point),
                **point.trial.to_fields(),
                "counts": asdict(point.progress.score),
                "seconds": point.progress.seconds,
                "failed_frames": list(point.progress.failed_frames),
            }
            for point in sweep.points
        ],
    }


def to_csv(sweep: Curve) -> str:
    """One row a point. A user's text that a spreadsheet would take for a formula gets an apostrophe."""
    rows = [
        {
            name: f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
            for name, cell in row.items()
        }
        for row in sweep.rows()
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def result_paths(file: PathLike) -> list[Path]:
    """The JSON, CSV and PNG files that go by this name, which may have any of those extensions."""
    stem = Path(file).with_suffix("") if Path(file).suffix in (".json", ".csv", ".png") else Path(file)
    return [writable_path(f"{stem}.{suffix}") for suffix in ("json", "csv", "png")]


def set_aside_others(sweep: Curve, file: PathLike, draws: bool) -> None:
    """Rename what the sweep would write over and no sweep wrote: a table with other columns, or a picture."""
    json_path, csv_path, plot_path = result_paths(file)
    if csv_path.is_file():
        with csv_path.open(errors="replace") as table:
            heading = table.readline(2**16).strip()
        if csv_path.stat().st_size and not set(heading.split(",")) <= sweep.rows()[0].keys():
            set_aside(csv_path)
    if draws and plot_path.is_file() and not (json_path.exists() or csv_path.exists()):
        set_aside(plot_path)


def save_sweep(sweep: Curve, json_path: Path, csv_path: Path) -> None:
    write_text(json_path, json.dumps(to_document(sweep), indent=1) + "\n")
    write_text(csv_path, to_csv(sweep))


def load_sweep(path: PathLike) -> Curve:
    """Read the results that `sweep` or `sparc-stream sweep` has saved.

    Args:
        path: The JSON file, with or without its extension.

    Returns:
        The results.

    Example:
        >>> from sparc_stream import Bec, SparcCode, sweep
        >>> curve = sweep({0.05: (SparcCode(64, 16, 0.5), Bec(0.05))}, frames=20, file="erasures")
        >>> load_sweep("erasures.json").points[0].score.frames
        20
    """
    if not Path(path).exists() and Path(f"{path}.json").exists():
        path = f"{path}.json"
    text = read_text(path, "the sweep file", MAX_BYTES)
    try:
        return parse_sweep(text)
    except InputError as error:
        raise InputError(f"the sweep file {path}: {error}") from None


def parse_sweep(text: str) -> Curve:
    try:
        document = json.loads(text)
        if document["format"] != FORMAT:
            raise InputError(f"its format is {document['format']!r:.60}, not {FORMAT!r}")
        if document["version"] not in VERSIONS:
            raise InputError(f"this release reads versions 1 and 2, got {document['version']!r}")
        if document["version"] > 1 and "\ufffd" in text:  # only that version holds a user's own words
            raise InputError("some of its text is not Unicode; save it as UTF-8")
        points = [_point(fields) for fields in document["points"]]
        over = Range(
            document["variable"],
            tuple(point.value for point in points),
            bool(document["decibels"]),
            document.get("label"),
        )
        if not points or not over.label:
            raise InputError("it has no points")
        return Curve(over, Limits(**document["limits"]), points)
    except KeyError as error:
        raise InputError(f"it lacks the field {error}") from None
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"it cannot be read: {error}") from None


def _point(fields: dict[str, Any]) -> Point:
    real_number("a point's value", fields["value"])
    score = Score(**{name: whole_number(name, count, 0) for name, count in fields["counts"].items()})
    failed = tuple(whole_number("a failed frame", number, 0) for number in fields["failed_frames"])
    progress = TrialProgress(score, real_number("seconds", fields["seconds"], 0), failed)
    point = Point(fields["value"], Trial.from_fields(fields), progress)
    if isinstance(point.channel, StoredChannel) and point.code._has_theory:
        point.predicted_ser = real_number("predicted_ser", fields["predicted_ser"], 0, 1)
    return point
