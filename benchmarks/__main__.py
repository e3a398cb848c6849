"""Run benchmarks, and exit with 1 if a target is missed. With no names, print the speed table."""

import argparse
import sys
import warnings

from benchmarks import (
    codes,
    companion,
    direct_codes,
    error_rates,
    flowgraphs,
    kernels,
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
from benchmarks.measure import hardware, print_table
from sparc_stream import RateWarning

SPEED = [
    *(speedups.decoder_speed, speedups.avx2_speed, speedups.receiver_speed),
    *(speedups.first_run, speedups.own_channel_speed, speedups.direct_speed),
    *(flowgraphs.r1_link, receivers.searching, receivers.memory),
    *(tuning.finding_speed, tuning.idle_speed, tuning.tuner_speed, tuning.tuner_memory),
    *(shared_band.filter_speed, shared_band.peak_speed),
    *(repair.repair, companion.packet_latency),
    *(kernels.transform, kernels.iteration, kernels.coupled, kernels.scaling),
    *(flowgraphs.throughput, flowgraphs.start_up, flowgraphs.latency, kernels.typical),
]
OTHERS = [
    *(error_rates.operating_points, error_rates.stopping, error_rates.receiver, error_rates.blind),
    *(codes.presets, codes.allocation, codes.vamp, flowgraphs.monitoring, soak.soak),
    *(waveforms.waveform_losses, waveforms.tracking, error_rates.coverage),
    *(tuning.finding_losses, tuning.tuner_losses),
    *(shared_band.interference, shared_band.filter_losses, shared_band.peak_power),
    *(direct_codes.direct_presets, direct_codes.direct_designs),
    *(error_rates.same_frames, tutorial_figures.tutorial_figures),
    *(
        outer_codes.outer_presets,
        outer_codes.error_floors,
        outer_codes.soft_results,
        outer_codes.outer_designs,
        outer_codes.rates_figure,
    ),
]


def main() -> None:
    known = {benchmark.__name__: benchmark for benchmark in SPEED + OTHERS}
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names
    if unknown := set(names) - set(known):
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(known)}")
    warnings.simplefilter("ignore", RateWarning)
    print(hardware(), end="\n\n")
    sys.exit(
        not print_table(row for benchmark in [known[name] for name in names] or SPEED for row in benchmark())
    )


main()
