"""A GNU Radio flowgraph of stock blocks, to stand between `sparc-stream encode` and `decode`.

It needs GNU Radio's own Python, and nothing from this package:

    /usr/bin/python3 flowgraphs/gnuradio_channel.py
"""

import argparse

from gnuradio import analog, blocks, gr, zeromq

_TIMEOUT_MS = 100
_DEFAULT_HIGH_WATER_MARK = -1


def main() -> None:
    parser = argparse.ArgumentParser(description="ZMQ source, gain, noise, ZMQ sink.")
    parser.add_argument("--source", default="tcp://127.0.0.1:5555", help="where encode has bound")
    parser.add_argument("--sink", default="tcp://127.0.0.1:5556", help="where decode will connect")
    parser.add_argument("--gain", type=float, default=0.3)
    parser.add_argument("--noise", type=float, default=0.1, help="standard deviation, after the gain")
    parser.add_argument("--tags", action="store_true", help="pass tags, on both sides")
    options = parser.parse_args()

    source = zeromq.pull_source(
        gr.sizeof_float, 1, options.source, _TIMEOUT_MS, options.tags, _DEFAULT_HIGH_WATER_MARK
    )
    gain = blocks.multiply_const_ff(options.gain)
    noise = analog.noise_source_f(analog.GR_GAUSSIAN, options.noise, seed=1)
    add = blocks.add_ff()
    sink = zeromq.push_sink(
        gr.sizeof_float, 1, options.sink, _TIMEOUT_MS, options.tags, _DEFAULT_HIGH_WATER_MARK
    )

    graph = gr.top_block()
    graph.connect(source, gain, add, sink)
    graph.connect(noise, (add, 1))
    graph.run()  # a ZeroMQ source never ends, so this runs until Ctrl-C


if __name__ == "__main__":
    main()
