"""Run by GNU Radio's Python: two radios and the air, from stock blocks, between two addresses."""

import argparse

import numpy as np
from gnuradio import analog, blocks, channels, digital, gr, zeromq
from gnuradio import filter as filters

RMS = 0.2 * 2**0.5  # of what encode sends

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
options = parser.parse_args()

graph, noise, clock = gr.top_block(), RMS * 10 ** (-options.snr / 20), 1 + options.ppm * 1e-6
chain = [zeromq.pull_source(gr.sizeof_gr_complex, 1, options.source, 100, False, -1)]
if options.burst:
    silence = blocks.null_source(gr.sizeof_gr_complex)
    chain.append(blocks.stream_mux(gr.sizeof_gr_complex, [options.burst, options.silence]))
    graph.connect(silence, (chain[-1], 1))

if options.waveform == "ofdm":
    echoes = np.array([1j] if options.flat else [0.7j, 0, 0, 1, 0, -0.4, 0, 0, 0, 0, 0, 0, 0.3 + 0.3j])
    taps = (echoes / np.linalg.norm(echoes)).tolist()
    chain += [
        channels.channel_model(noise * (256 / 208) ** 0.5, options.offset, clock, taps, 1),
        blocks.add_const_cc(RMS / 2 * np.exp(1j)),
        blocks.complex_to_interleaved_char(True, 100),
        zeromq.push_sink(gr.sizeof_char, 2, options.sink, 100, False, -1),
    ]
else:
    pulse = np.array(filters.firdes.root_raised_cosine(1, 4, 1, 0.35, 45))
    pulse = (pulse / np.linalg.norm(pulse)).tolist()
    # From 2/3 to 4/3, which is 6 dB, in 3000 symbols: less than a frame of the default code.
    swing, fade = (
        analog.sig_source_f(1, analog.GR_SIN_WAVE, 1 / 24_000, 0 if options.flat else 1 / 3, 1),
        blocks.multiply_cc(),
    )
    graph.connect(swing, blocks.float_to_complex(), (fade, 1))
    chain += [
        filters.interp_fir_filter_ccf(4, pulse),
        fade,
        channels.channel_model(noise, options.offset / 4, clock, [np.exp(0.7j)], 1),
        filters.fir_filter_ccf(1, pulse),
        analog.agc_cc(1e-4, 1, 1),
        digital.symbol_sync_cc(
            digital.TED_GARDNER,
            4,
            0.005,
            1,
            1,
            0.01,
            1,
            digital.constellation_qpsk().base(),
            digital.IR_MMSE_8TAP,
            128,
            [],
        ),
        zeromq.push_sink(gr.sizeof_gr_complex, 1, options.sink, 100, False, -1),
    ]
graph.connect(*chain)
graph.run()
