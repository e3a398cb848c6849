"""Run by GNU Radio's Python: two radios and the air between them, from stock blocks.

It takes `encode`'s complex samples from one address. For ofdm it puts out an SDR's raw cs8 samples at the
other. For pilots it shapes the pulses, recovers their timing, and puts out one complex64 for each symbol.
"""

import argparse

import numpy as np
from gnuradio import analog, blocks, channels, digital, gr, zeromq
from gnuradio import filter as filters

RMS = 0.2 * 2**0.5  # of the complex samples that encode sends
OFDM_SHARE_OF_BAND = 208 / 256
SAMPLES_PER_SYMBOL = 4
SOCKET = {"timeout": 100, "pass_tags": False, "hwm": -1}


def parse_options():
    parser = argparse.ArgumentParser()
    parser.add_argument("waveform")
    parser.add_argument("--source")
    parser.add_argument("--sink")
    parser.add_argument("--snr", type=float, default=15, help="in dB, within the signal's band")
    parser.add_argument("--offset", type=float, default=0, help="in cycles per item that encode sends")
    parser.add_argument("--ppm", type=float, default=0)
    parser.add_argument("--flat", action="store_true", help="no echoes, and a steady gain")
    parser.add_argument("--burst", type=int, help="insert silence after each run of this many items")
    parser.add_argument("--silence", type=int, default=2 * 10**6)
    return parser.parse_args()


def unit_energy(taps):
    return (np.array(taps) / np.linalg.norm(taps)).tolist()


def ofdm_blocks(options, noise, clock_ratio):
    """Echoes, noise and offsets; then a receiver's DC offset and its converter of 8 bits."""
    echoes = [1j] if options.flat else [0.7j, 0, 0, 1, 0, -0.4, 0, 0, 0, 0, 0, 0, 0.3 + 0.3j]
    return [
        channels.channel_model(
            noise_voltage=noise / OFDM_SHARE_OF_BAND**0.5,
            frequency_offset=options.offset,
            epsilon=clock_ratio,
            taps=unit_energy(echoes),
            noise_seed=1,
        ),
        blocks.add_const_cc(RMS / 2 * np.exp(1j)),
        blocks.complex_to_interleaved_char(True, 100),
        zeromq.push_sink(gr.sizeof_char, 2, options.sink, **SOCKET),
    ]


def pilots_blocks(graph, options, noise, clock_ratio):
    """Pulse shaping, a fade, noise and offsets; then a matched filter, an AGC and timing recovery."""
    pulse = unit_energy(filters.firdes.root_raised_cosine(1, SAMPLES_PER_SYMBOL, 1, 0.35, 45))
    # The gain goes from 2/3 to 4/3, which is 6 dB, in 3000 symbols: less than a frame of the default code.
    swing = 0 if options.flat else 1 / 3
    gain = analog.sig_source_f(1, analog.GR_SIN_WAVE, 1 / 24_000, swing, 1)
    fade = blocks.multiply_cc()
    graph.connect(gain, blocks.float_to_complex(), (fade, 1))
    return [
        filters.interp_fir_filter_ccf(SAMPLES_PER_SYMBOL, pulse),
        fade,
        channels.channel_model(
            noise_voltage=noise,
            frequency_offset=options.offset / SAMPLES_PER_SYMBOL,
            epsilon=clock_ratio,
            taps=[np.exp(0.7j)],
            noise_seed=1,
        ),
        filters.fir_filter_ccf(1, pulse),
        analog.agc_cc(rate=1e-4, reference=1, gain=1),
        digital.symbol_sync_cc(
            digital.TED_GARDNER,
            SAMPLES_PER_SYMBOL,
            loop_bw=0.005,
            damping_factor=1,
            ted_gain=1,
            max_deviation=0.01,
            osps=1,
            slicer=digital.constellation_qpsk().base(),
            interp_type=digital.IR_MMSE_8TAP,
            n_filters=128,
            taps=[],
        ),
        zeromq.push_sink(gr.sizeof_gr_complex, 1, options.sink, **SOCKET),
    ]


def main():
    options = parse_options()
    noise = RMS * 10 ** (-options.snr / 20)
    clock_ratio = 1 + options.ppm * 1e-6

    graph = gr.top_block()
    chain = [zeromq.pull_source(gr.sizeof_gr_complex, 1, options.source, **SOCKET)]
    if options.burst:
        interleaver = blocks.stream_mux(gr.sizeof_gr_complex, [options.burst, options.silence])
        graph.connect(blocks.null_source(gr.sizeof_gr_complex), (interleaver, 1))
        chain.append(interleaver)
    if options.waveform == "ofdm":
        chain += ofdm_blocks(options, noise, clock_ratio)
    else:
        chain += pilots_blocks(graph, options, noise, clock_ratio)
    graph.connect(*chain)
    graph.run()


main()
