"""Stock GNU Radio blocks put a signal at another rate and on a carrier. For GNU Radio's own Python.

Arguments: IN OUT INTERPOLATION DECIMATION CARRIER, with the carrier in cycles per output sample.
"""

import math
import sys

from gnuradio import blocks, filter, gr

source, sink = sys.argv[1:3]
up, down = int(sys.argv[3]), int(sys.argv[4])
carrier = float(sys.argv[5])
graph = gr.top_block()
graph.connect(
    blocks.file_source(gr.sizeof_gr_complex, source),
    filter.rational_resampler_ccc(up, down, [], 0.45),  # the default of 0.4 would cut ofdm's edges off
    blocks.rotator_cc(2 * math.pi * carrier),
    blocks.file_sink(gr.sizeof_gr_complex, sink),
)
graph.run()
