"""A QPSK modem of stock GNU Radio blocks, which carries the signs of a direct code and gives their LLRs.

It needs GNU Radio's own Python, and nothing from this package. docs/direct-codes.md has the commands.
"""

import argparse
import math

from gnuradio import analog, blocks, channels, digital, gr, zeromq
from gnuradio import filter as filters

_SAMPLES_PER_SYMBOL = 4
_ROLL_OFF = 0.35
_TAPS = 11 * _SAMPLES_PER_SYMBOL + 1
_PEAK_OVER_MEAN = 1.13  # the rms at the symbols' instants, over the mean magnitude that the AGC holds at 1
_QUIET = 0.1  # the demapper's output is proportional to its input only while that is small


def main() -> None:
    parser = argparse.ArgumentParser(description="Bits in, QPSK over a channel model, and LLRs out.")
    parser.add_argument("--source", default="tcp://127.0.0.1:5555", help="where encode has bound")
    parser.add_argument("--sink", default="tcp://127.0.0.1:5556", help="where decode will connect")
    parser.add_argument("--snr", type=float, default=5.0, help="Es/N0 in dB")
    parser.add_argument("--offset", type=float, default=0.0002, help="in cycles per sample")
    options = parser.parse_args()
    qpsk = digital.constellation_qpsk().base()
    corner = max(qpsk.points(), key=lambda point: point.real + point.imag)  # whose size differs by version
    snr = 10 ** (options.snr / 10)

    sender = [
        zeromq.pull_source(gr.sizeof_char, 1, options.source, 100, False, -1),
        blocks.pack_k_bits_bb(8),
        digital.generic_mod(qpsk, False, _SAMPLES_PER_SYMBOL, True, _ROLL_OFF),
    ]
    air = channels.channel_model(
        noise_voltage=abs(corner) * math.sqrt(_SAMPLES_PER_SYMBOL / snr),
        frequency_offset=options.offset,
        epsilon=1.00002,
        noise_seed=1,
    )
    pulse = filters.firdes.root_raised_cosine(1, _SAMPLES_PER_SYMBOL, 1, _ROLL_OFF, _TAPS)
    # A symbol with no noise has the LLRs ±2·Es/N0. The AGC levels the signal and the noise together.
    symbol = _QUIET * corner / abs(corner) * _PEAK_OVER_MEAN / math.sqrt(1 + 1 / snr)
    llr_scale = 2 * snr / abs(qpsk.calc_soft_dec(symbol, 1.0)[0])
    receiver = [
        filters.fir_filter_ccf(1, pulse),
        analog.agc_cc(1e-4, 1, 1),
        digital.symbol_sync_cc(digital.TED_GARDNER, _SAMPLES_PER_SYMBOL, 0.002, 1.0, 1.0, 0.01),
        digital.costas_loop_cc(0.006, 4),
        blocks.multiply_const_cc(_QUIET),
        digital.constellation_soft_decoder_cf(qpsk),
        blocks.multiply_const_ff(llr_scale),
        blocks.stream_to_vector(gr.sizeof_float, 2),  # so that no message splits a symbol's two LLRs
        zeromq.push_sink(gr.sizeof_float, 2, options.sink, 100, False, -1),
    ]

    graph = gr.top_block()
    graph.connect(*sender, air, *receiver)
    graph.run()  # a ZeroMQ source never ends, so this runs until Ctrl-C


if __name__ == "__main__":
    main()
