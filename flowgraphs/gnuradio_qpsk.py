"""A QPSK modem of stock GNU Radio blocks, which carries the signs of a direct code and gives their LLRs.

It needs GNU Radio's own Python, and nothing from this package. docs/how-to/connect-a-pipeline.md has the
commands.
"""

import argparse
import math
from typing import Any

from gnuradio import analog, blocks, channels, digital, gr, zeromq
from gnuradio import filter as filters

_SAMPLES_PER_SYMBOL = 4
_ROLL_OFF = 0.35
_TAPS = 11 * _SAMPLES_PER_SYMBOL + 1  # the matched filter spans 11 symbols
_PEAK_OVER_MEAN = 1.13  # the rms at the symbols' instants, over the mean magnitude that the AGC holds at 1
_DEMAPPER_GAIN = 0.1  # the demapper's output is proportional to its input only while the input is small
_CLOCK_RATIO = 1.00002  # the two ends' sample clocks differ by 20 ppm
_SOCKET = {"timeout": 100, "pass_tags": False, "hwm": -1}  # in ms; -1 is the default high-water mark


def _sender(address: str, qpsk: Any) -> list[Any]:
    """The blocks from a socket of bits, one in each byte, to pulse-shaped QPSK."""
    return [
        zeromq.pull_source(gr.sizeof_char, 1, address, **_SOCKET),
        blocks.pack_k_bits_bb(8),
        digital.generic_mod(
            qpsk,
            differential=False,
            samples_per_symbol=_SAMPLES_PER_SYMBOL,
            pre_diff_code=True,
            excess_bw=_ROLL_OFF,
        ),
    ]


def _corner(qpsk: Any) -> complex:
    """The constellation's point in the first quadrant. Its size differs between versions of GNU Radio."""
    return max(qpsk.points(), key=lambda point: point.real + point.imag)


def _llr_scale(qpsk: Any, snr: float) -> float:
    """The factor that turns the demapper's output into true LLRs: ±2·Es/N0 for a symbol with no noise.

    `snr` is Es/N0 as a ratio, not in dB.
    """
    corner = _corner(qpsk)
    # The AGC levels the signal and the noise together, which leaves the signal smaller at a low SNR.
    clean_symbol = _DEMAPPER_GAIN * corner / abs(corner) * _PEAK_OVER_MEAN / math.sqrt(1 + 1 / snr)
    return 2 * snr / abs(qpsk.calc_soft_dec(clean_symbol, 1.0)[0])


def _receiver(address: str, qpsk: Any, snr: float) -> list[Any]:
    """The blocks from QPSK samples to a socket of LLRs, which recover the level, timing and carrier."""
    pulse = filters.firdes.root_raised_cosine(
        gain=1, sampling_freq=_SAMPLES_PER_SYMBOL, symbol_rate=1, alpha=_ROLL_OFF, ntaps=_TAPS
    )
    return [
        filters.fir_filter_ccf(1, pulse),
        analog.agc_cc(rate=1e-4, reference=1, gain=1),
        digital.symbol_sync_cc(
            digital.TED_GARDNER,
            _SAMPLES_PER_SYMBOL,
            loop_bw=0.002,
            damping_factor=1.0,
            ted_gain=1.0,
            max_deviation=0.01,
        ),
        digital.costas_loop_cc(loop_bw=0.006, order=4),
        blocks.multiply_const_cc(_DEMAPPER_GAIN),
        digital.constellation_soft_decoder_cf(qpsk),
        blocks.multiply_const_ff(_llr_scale(qpsk, snr)),
        blocks.stream_to_vector(gr.sizeof_float, 2),  # so that no message splits a symbol's two LLRs
        zeromq.push_sink(gr.sizeof_float, 2, address, **_SOCKET),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Bits in, QPSK over a channel model, and LLRs out.")
    parser.add_argument("--source", default="tcp://127.0.0.1:5555", help="where encode has bound")
    parser.add_argument("--sink", default="tcp://127.0.0.1:5556", help="where decode will connect")
    parser.add_argument("--snr", type=float, default=5.0, help="Es/N0 in dB")
    parser.add_argument("--offset", type=float, default=0.0002, help="in cycles per sample")
    options = parser.parse_args()

    qpsk = digital.constellation_qpsk().base()
    snr = 10 ** (options.snr / 10)
    sender = _sender(options.source, qpsk)
    air = channels.channel_model(
        noise_voltage=abs(_corner(qpsk)) * math.sqrt(_SAMPLES_PER_SYMBOL / snr),
        frequency_offset=options.offset,
        epsilon=_CLOCK_RATIO,
        noise_seed=1,
    )
    receiver = _receiver(options.sink, qpsk, snr)

    graph = gr.top_block()
    graph.connect(*sender, air, *receiver)
    graph.run()  # a ZeroMQ source never ends, so this runs until Ctrl-C


if __name__ == "__main__":
    main()
