"""A sweep as JSON, from which it can be resumed or rerun, and as CSV. docs/formats.md has both."""

import csv
import io
import json
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.base.files import PathLike, read_text
from sparc_stream.errors import InputError
from sparc_stream.experiments.ranges import Range
from sparc_stream.experiments.sweep import Point, Sweep
from sparc_stream.experiments.trials import Limits, Progress, Trial
from sparc_stream.scores import Score

FORMAT, VERSION = "sparc-stream sweep", 1
MAX_BYTES = 2**27


def to_document(sweep: Sweep) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "software": {name: version(name) for name in ("sparc-stream", "numpy", "numba")},
        "variable": sweep.over.variable,
        "decibels": sweep.over.decibels,
        "limits": asdict(sweep.limits),
        "points": [
            {
                **sweep.row(point),
                **point.trial.to_fields(),
                "counts": asdict(point.progress.score),
                "seconds": point.progress.seconds,
                "failed_frames": list(point.progress.failed_frames),
            }
            for point in sweep.points
        ],
    }


def to_csv(sweep: Sweep) -> str:
    """One row a point. Every cell is a number or text of our own making, so none can be a formula."""
    rows = []
    for point in sweep.points:
        row, fields = {"variable": sweep.over.variable + "_db" * sweep.over.decibels}, point.trial.to_fields()
        for name, value in sweep.row(point).items():
            rate = name.removesuffix("_interval")
            row |= {name: value} if rate == name else {f"{rate}_low": value[0], f"{rate}_high": value[1]}
        code = point.trial.code
        rows.append(
            row
            | {name: fields[name] for name in ("channel", "seed", "decoder")}
            | {"sections": code.sections, "section_size": code.section_size, "code_seed": code.seed}
            | {
                "operator": code.operator,
                "coupling": code.coupling,
                "power": " ".join(map(str, code.power or ())),
            }
        )
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def load_sweep(path: PathLike) -> Sweep:
    text = read_text(path, "the sweep file", MAX_BYTES)
    try:
        return parse_sweep(text)
    except InputError as error:
        raise InputError(f"the sweep file {path}: {error}") from None


def parse_sweep(text: str) -> Sweep:
    try:
        document = json.loads(text)
        if document["format"] != FORMAT:
            raise InputError(f"its format is {document['format']!r:.60}, not {FORMAT!r}")
        if document["version"] != VERSION:
            raise InputError(f"this release reads version {VERSION}, got {document['version']!r}")
        points = [_point(fields) for fields in document["points"]]
        over = Range(document["variable"], tuple(point.value for point in points), bool(document["decibels"]))
        if not points or not over.label:
            raise InputError("it has no points")
        return Sweep(over, Limits(**document["limits"]), points)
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
    progress = Progress(score, real_number("seconds", fields["seconds"], 0), failed)
    return Point(fields["value"], Trial.from_fields(fields), progress)
