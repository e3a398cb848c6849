"""For GNU Radio's Python: its convolutional code, from file to file. Usage: encode|decode IN OUT"""

import sys

from gnuradio import blocks, fec, gr

direction, source, sink = sys.argv[1:]
CODE = 400, 7, 2, [79, 109], 0

if direction == "encode":
    coder = fec.extended_encoder(fec.cc_encoder_make(*CODE, fec.CC_TERMINATED, True), None, "11")
    steps = [blocks.file_source(1, source), blocks.unpack_k_bits_bb(8), coder]
else:
    coder = fec.extended_decoder(fec.cc_decoder.make(*CODE, -1, fec.CC_TERMINATED, True), None, None, "11")
    steps = [blocks.file_source(4, source), blocks.multiply_const_ff(0.25), coder]
graph = gr.top_block()
graph.connect(*steps, blocks.pack_k_bits_bb(8), output := blocks.file_sink(1, sink))
graph.run()
output.close()
