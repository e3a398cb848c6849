"""Run benchmarks, and exit with 1 if a target is missed. With no names, run those of the speed table."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator

from benchmarks import (
    codes,
    companion,
    direct_codes,
    error_rates,
    flowgraphs,
    kernels,
    modems,
    outer_codes,
    receivers,
    repair,
    shared_band,
    soak,
    speedups,
    tuning,
    tutorial_figures,
    waveforms,
)
from benchmarks.measure import Row, hardware, print_table
from sparc_stream import RateWarning

Benchmark = Callable[[], Iterator[Row]]

# These run, in this order, when no benchmark is named.
SPEED: list[Benchmark] = [
    speedups.decoder_speed,
    speedups.avx2_speed,
    speedups.receiver_speed,
    speedups.first_run,
    speedups.own_channel_speed,
    speedups.direct_speed,
    flowgraphs.r1_link,
    receivers.searching,
    receivers.memory,
    tuning.finding_speed,
    tuning.idle_speed,
    tuning.tuner_speed,
    tuning.tuner_memory,
    shared_band.filter_speed,
    shared_band.peak_speed,
    repair.repair,
    companion.packet_latency,
    kernels.transform,
    kernels.iteration,
    kernels.coupled,
    kernels.scaling,
    flowgraphs.throughput,
    flowgraphs.start_up,
    flowgraphs.latency,
    kernels.typical,
]
# These run only when they are named.
OTHERS: list[Benchmark] = [
    error_rates.operating_points,
    error_rates.stopping,
    error_rates.receiver,
    error_rates.blind,
    codes.presets,
    codes.allocation,
    codes.vamp,
    flowgraphs.monitoring,
    soak.soak,
    waveforms.waveform_losses,
    waveforms.tracking,
    error_rates.coverage,
    tuning.finding_losses,
    tuning.tuner_losses,
    shared_band.interference,
    shared_band.filter_losses,
    shared_band.peak_power,
    modems.modems,
    direct_codes.direct_presets,
    direct_codes.direct_designs,
    error_rates.same_frames,
    tutorial_figures.tutorial_figures,
    outer_codes.outer_presets,
    outer_codes.error_floors,
    outer_codes.soft_results,
    outer_codes.outer_designs,
    outer_codes.rates_figure,
]


def _chosen_benchmarks() -> list[Benchmark]:
    by_name = {benchmark.__name__: benchmark for benchmark in SPEED + OTHERS}
    choices = ", ".join(by_name)
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=choices)
    names = parser.parse_args().names
    if not names:
        return SPEED
    unknown = set(names) - set(by_name)
    if unknown:
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {choices}")
    return [by_name[name] for name in names]


def main() -> None:
    chosen = _chosen_benchmarks()
    warnings.simplefilter("ignore", RateWarning)
    print(hardware(), end="\n\n")
    all_targets_met = print_table(row for benchmark in chosen for row in benchmark())
    sys.exit(0 if all_targets_met else 1)


if __name__ == "__main__":
    main()
