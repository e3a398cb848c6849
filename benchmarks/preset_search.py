"""The search that made the presets with an outer code: the lowest SNR for a given rate and shape."""

import argparse
import json
from dataclasses import replace

import numpy as np

from sparc_stream import Awgn, Channel, Rayleigh, save_code
from sparc_stream.experiments.design.outer_search import GeneSearch
from sparc_stream.experiments.design.outer_shapes import OuterShape
from sparc_stream.experiments.pools import local_pool

_MARGIN = """Breed with this share fewer samples. At high rates the first layers are limited by the
interference of the others, so without a margin a few frames stall however high the SNR is."""


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.preset_search", description=__doc__)
    for name, kind in [
        ("rate", float),
        ("section_size", int),
        ("layers", int),
        ("length", int),
        ("out", str),
    ]:
        parser.add_argument(name, type=kind)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--margin", type=float, default=0, help=_MARGIN)
    parser.add_argument(
        "--fading", type=float, help="Send half the frames over rayleigh, this many dB higher."
    )
    parser.add_argument("--start", type=json.loads, help="The genes that an earlier run printed, to refine.")
    options = parser.parse_args()
    shape = OuterShape(options.section_size, options.layers, options.length, options.rate)
    harder = replace(shape, length=round(shape.length * (1 - options.margin)))
    rate = shape.rate * shape.length / harder.length

    def task(share: float) -> tuple[float, list[Channel]]:
        snr = 4 ** (rate / share) - 1
        return rate, [Awgn(snr), *([Rayleigh(snr * 10 ** (options.fading / 10))] if options.fading else [])]

    search = GeneSearch(harder, task, "vamp", start=options.start and np.array(options.start))
    with local_pool() as pool:
        search.run(60 * options.minutes, pool)
    code = shape.code(search.genes, shape.rate)
    save_code(code, options.out)
    print(f"{code}: bred at {search.share:.1%} of capacity, with the genes")
    print(search.genes.round(2).tolist())


if __name__ == "__main__":
    main()
