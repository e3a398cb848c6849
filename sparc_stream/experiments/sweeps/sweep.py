"""Running a sweep on this machine or on a cluster, and saving its counts as they grow.

`sweep` is the public function. The `sweep` command builds its own curve, and calls `resume` and `measure`.
"""

import contextlib
import copy
import functools
import time
from collections.abc import Callable, Mapping
from numbers import Integral
from pathlib import Path

from sparc_stream.base.checks import real_number
from sparc_stream.base.files import PathLike, sole_writer
from sparc_stream.channels.base import Channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.decoders.amp import suited_decoder
from sparc_stream.errors import InputError
from sparc_stream.experiments.pools import dask_pool, local_pool
from sparc_stream.experiments.sweeps.curve import Curve
from sparc_stream.experiments.sweeps.files import load_sweep, result_paths, save_sweep, set_aside_users_files
from sparc_stream.experiments.sweeps.point import Point
from sparc_stream.experiments.sweeps.ranges import OTHER, UNNAMED, Range
from sparc_stream.experiments.trials import Limits, Trial, TrialProgress, run_trial

_SAVE_SECONDS = 1.0


def sweep(
    points: Mapping[float, tuple[SparcCode, Channel]],
    *,
    errors: int = 100,
    frames: int = 10_000,
    seconds: float | None = None,
    seed: int = 0,
    decoder: str | None = None,
    label: str = UNNAMED,
    file: PathLike | None = None,
    restart: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Curve:
    """Measure error rates by simulation, at each of several points.

    Args:
        points: A dict from each point's value, such as an SNR, to its code and its channel.
        errors: A point stops at this many wrong frames.
        frames: A point also stops at this many frames in all.
        seconds: A point also stops after this many seconds, if given.
        seed: The seed of the messages and the noise.
        decoder: "gamp" or "vamp". The default is VAMP for a Hadamard code with signed sections or an outer
            code, and GAMP for any other code.
        label: What the values are, for the axis of a plot.
        file: Where to save the counts every second, as JSON and CSV. A later call resumes from them.
        restart: Whether to discard the counts in that file.
        workers: The number of threads that simulate. The default is one per core.
        scheduler: The address of a Dask scheduler, to simulate on its cluster instead of this machine.

    Returns:
        A `Curve`, with the error counts and rates of each point.

    Example:
        >>> from sparc_stream import Bec
        >>> code = SparcCode(64, 16, 0.5)
        >>> curve = sweep({erased: (code, Bec(erased)) for erased in (0.05, 0.45)}, frames=20)
        >>> [point.score.fer for point in curve.points]
        [0.0, 1.0]
    """
    if not _is_dict_of_pairs(points):
        raise InputError(f"points must be a dict of value: (code, channel), got {points!r:.80}")
    if scheduler and workers is not None:
        raise InputError("a scheduler has its own workers; give one or the other")
    values = [_point_value(value) for value in points]
    # A copy keeps the curve true if the caller changes a channel afterwards.
    trials = [
        Trial(code, copy.copy(channel), seed, suited_decoder(code, decoder))
        for code, channel in points.values()
    ]
    # OTHER marks a variable of the caller's own, as opposed to one that `--over` knows, such as the SNR.
    over = Range(OTHER, tuple(values), name=str(label))
    curve = Curve(over, Limits(errors, frames, seconds), list(map(Point, values, trials)))
    with contextlib.ExitStack() as claim:
        if file is not None:
            json_path = result_paths(file).json
            claim.enter_context(sole_writer(json_path, "sweep"))
            if not restart:
                resume(curve, json_path)
            set_aside_users_files(curve, file, writes_png=False)
        measure(curve, file, workers, scheduler)
    return curve


def _is_dict_of_pairs(points: object) -> bool:
    if not isinstance(points, Mapping) or not points:
        return False
    return all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in points.values())


def _point_value(value: float) -> float:
    return int(value) if isinstance(value, Integral) else real_number("a point's value", value)


def resume(curve: Curve, path: Path) -> None:
    """Take over the counts in the JSON file, if it exists."""
    try:
        if path.exists():
            curve._carry_on_from(load_sweep(path))
    except InputError as error:
        raise InputError(f"cannot resume {path}: {error}; choose another file, or restart") from None


def measure(
    curve: Curve,
    file: PathLike | None,
    workers: int | None,
    scheduler: str | None,
    show: Callable[[], None] = lambda: None,
) -> None:
    """Simulate each point in turn until it reaches a limit. `show` is called about once a second.

    If the simulation is interrupted, the points and the file keep what has been counted.
    """
    paths = None if file is None else result_paths(file)
    saved_at = time.monotonic()

    def save() -> None:
        if paths:
            save_sweep(curve, paths.json, paths.csv)

    def note(point: Point, progress: TrialProgress) -> None:
        nonlocal saved_at
        point.progress = progress
        if time.monotonic() - saved_at > _SAVE_SECONDS:
            save()
            show()
            saved_at = time.monotonic()

    pool_context = dask_pool(scheduler) if scheduler else local_pool(workers)
    with pool_context as pool:
        try:
            for point in curve.points:
                if point.progress.stopped_on(curve.limits):
                    continue
                on_progress = functools.partial(note, point)
                # The trial is copied so that its matrix is freed once the point is done.
                run_trial(point.trial.fresh(), curve.limits, pool, point.progress, on_progress)
        finally:
            save()
