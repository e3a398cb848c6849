"""The search that made the presets with an outer code: the lowest SNR for a given rate and shape.

It evolves the *genes* of an `OuterShape`, which set the outer code's checks and degrees and the layers'
powers, and saves the code that they give. A layer is a block of the matrix's columns.
"""

import argparse
import json
from dataclasses import replace

import numpy as np

from sparc_stream import Awgn, Channel, Rayleigh, save_code
from sparc_stream.experiments.design.outer_search import GeneSearch
from sparc_stream.experiments.design.outer_shapes import OuterShape
from sparc_stream.experiments.pools import local_pool

_MARGIN_HELP = """Breed with this share fewer samples. At high rates the first layers are limited by the
interference of the others, so without a margin a few frames stall however high the SNR is."""


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.preset_search", description=__doc__)
    parser.add_argument("rate", type=float, help="In bits per real sample.")
    parser.add_argument("section_size", type=int, help="The columns in a section, B.")
    parser.add_argument("layers", type=int, help="The number of layers.")
    parser.add_argument("length", type=int, help="The real samples in a frame.")
    parser.add_argument("out", help="The file in which to save the code.")
    parser.add_argument("--minutes", type=float, default=5, help="How long to search.")
    parser.add_argument("--margin", type=float, default=0, help=_MARGIN_HELP)
    parser.add_argument(
        "--fading", type=float, help="Send half the frames over rayleigh, this many dB higher."
    )
    parser.add_argument("--start", type=json.loads, help="The genes that an earlier run printed, to refine.")
    return parser.parse_args()


def main() -> None:
    options = _parse_options()
    shape = OuterShape(options.section_size, options.layers, options.length, options.rate)
    shortened_shape = replace(shape, length=round(shape.length * (1 - options.margin)))
    shortened_rate = shape.rate * shape.length / shortened_shape.length

    def rate_and_channels(share_of_capacity: float) -> tuple[float, list[Channel]]:
        """The rate stays fixed, and the SNR is that at which the rate is this share of AWGN's capacity."""
        snr = 4 ** (shortened_rate / share_of_capacity) - 1  # linear; the capacity is log2(1 + snr) / 2
        channels: list[Channel] = [Awgn(snr)]
        if options.fading:
            channels.append(Rayleigh(snr * 10 ** (options.fading / 10)))
        return shortened_rate, channels

    first_genes = np.array(options.start) if options.start else None
    search = GeneSearch(shortened_shape, rate_and_channels, "vamp", start=first_genes)
    with local_pool() as pool:
        search.run(60 * options.minutes, pool)
    code = shape.code(search.genes, shape.rate)
    save_code(code, options.out)
    print(f"{code}: bred at {search.share:.1%} of capacity, with the genes")
    print(search.genes.round(2).tolist())


if __name__ == "__main__":
    main()
