"""Saving a sweep's results as JSON and CSV, and loading the JSON.

docs/reference/formats.md describes both formats.

The JSON file has all that is needed to resume or rerun the sweep. The CSV file is only written, never loaded.
"""

import csv
import io
import json
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.base.files import PathLike, read_text, set_aside, writable_path, write_text
from sparc_stream.channels.stored import StoredChannel
from sparc_stream.errors import InputError
from sparc_stream.experiments.sweeps.curve import Curve
from sparc_stream.experiments.sweeps.point import Point
from sparc_stream.experiments.sweeps.ranges import OTHER, Range
from sparc_stream.experiments.trials import Limits, Trial, TrialProgress
from sparc_stream.scores import Score

FORMAT = "sparc-stream sweep"
VERSIONS = 1, 2
MAX_BYTES = 2**27

_FORMULA_STARTS = tuple("=+-@\t\r")  # a spreadsheet takes a cell that starts with these for a formula


class ResultPaths(NamedTuple):
    json: Path
    csv: Path
    png: Path


def to_document(sweep: Curve) -> dict[str, Any]:
    """The contents of the JSON file.

    Version 2 is written only for a sweep over a user's own variable, so that the first release can read all
    other sweeps.
    """
    has_users_variable = sweep.over.variable == OTHER
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": 2 if has_users_variable else 1,
        "software": {name: version(name) for name in ("sparc-stream", "numpy", "numba")},
        "variable": sweep.over.variable,
        "decibels": sweep.over.decibels,
    }
    if has_users_variable:
        document["label"] = sweep.over.name
    document["limits"] = asdict(sweep.limits)
    document["points"] = [_point_to_fields(sweep, point) for point in sweep.points]
    return document


def _point_to_fields(sweep: Curve, point: Point) -> dict[str, Any]:
    return {
        **sweep._results(point),
        **point.trial.to_fields(),
        "counts": asdict(point.progress.score),
        "seconds": point.progress.seconds,
        "failed_frames": list(point.progress.failed_frames),
    }


def to_csv(sweep: Curve) -> str:
    """The text of the CSV file: a heading, and one row for each point."""
    rows = sweep.rows()
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({name: _kept_as_text(cell) for name, cell in row.items()})
    return text.getvalue()


def _kept_as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def result_paths(file: PathLike) -> ResultPaths:
    """The paths of a sweep's three files. `file` is their name, with any of their extensions or none."""
    stem = Path(file)
    if stem.suffix in (".json", ".csv", ".png"):
        stem = stem.with_suffix("")
    return ResultPaths(*(writable_path(f"{stem}.{suffix}") for suffix in ResultPaths._fields))


def set_aside_users_files(sweep: Curve, file: PathLike, writes_png: bool) -> None:
    """Rename any CSV or PNG file of the user's that the sweep would overwrite.

    A CSV file is taken for the user's if it has a column that a sweep does not write. A PNG file is taken for
    the user's if no JSON or CSV file lies beside it. `writes_png` says whether the sweep will write a plot.
    """
    paths = result_paths(file)
    if paths.csv.is_file() and paths.csv.stat().st_size and not _has_columns_of(sweep, paths.csv):
        set_aside(paths.csv)
    has_results_beside = paths.json.exists() or paths.csv.exists()
    if writes_png and paths.png.is_file() and not has_results_beside:
        set_aside(paths.png)


def _has_columns_of(sweep: Curve, table_path: Path) -> bool:
    with table_path.open(errors="replace") as table:
        heading = table.readline(2**16).strip()
    return set(heading.split(",")) <= sweep.rows()[0].keys()


def save_sweep(sweep: Curve, json_path: Path, csv_path: Path) -> None:
    write_text(json_path, json.dumps(to_document(sweep), indent=1) + "\n")
    write_text(csv_path, to_csv(sweep))


def load_sweep(path: PathLike) -> Curve:
    """Read the results that `sweep` or `sparc-stream sweep` has saved.

    Args:
        path: The JSON file, with or without its extension.

    Returns:
        A `Curve`, with the error counts and rates of each point.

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
        # U+FFFD stands for bytes that could not be decoded. Only version 2 holds text that a user wrote.
        if document["version"] > 1 and "\ufffd" in text:
            raise InputError("some of its text is not Unicode; save it as UTF-8")
        points = [_point_from_fields(fields) for fields in document["points"]]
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


def _point_from_fields(fields: dict[str, Any]) -> Point:
    real_number("a point's value", fields["value"])
    score = Score(**{name: whole_number(name, count, 0) for name, count in fields["counts"].items()})
    failed = tuple(whole_number("a failed frame", number, 0) for number in fields["failed_frames"])
    progress = TrialProgress(score, real_number("seconds", fields["seconds"], 0), failed)
    point = Point(fields["value"], Trial.from_fields(fields), progress)
    # A user's own channel is stored only by name, so its prediction cannot be worked out again.
    if isinstance(point.channel, StoredChannel) and point.code._has_theory:
        point.predicted_ser = real_number("predicted_ser", fields["predicted_ser"], 0, 1)
    return point
