"""For GNU Radio's Python: its convolutional code, from file to file. Usage: encode|decode IN OUT"""

import sys

from gnuradio import blocks, fec, gr

direction, source, sink = sys.argv[1:]
FRAME_BITS = 400
CONSTRAINT_LENGTH = 7
INVERSE_RATE = 2
POLYNOMIALS = [79, 109]
START_STATE = 0
CODE = FRAME_BITS, CONSTRAINT_LENGTH, INVERSE_RATE, POLYNOMIALS, START_STATE
NO_PUNCTURING = "11"

if direction == "encode":
    coder = fec.extended_encoder(fec.cc_encoder_make(*CODE, fec.CC_TERMINATED, True), None, NO_PUNCTURING)
    steps = [blocks.file_source(gr.sizeof_char, source), blocks.unpack_k_bits_bb(8), coder]
else:
    coder = fec.extended_decoder(
        fec.cc_decoder.make(*CODE, -1, fec.CC_TERMINATED, True), None, None, NO_PUNCTURING
    )
    steps = [blocks.file_source(gr.sizeof_float, source), blocks.multiply_const_ff(0.25), coder]
output = blocks.file_sink(gr.sizeof_char, sink)
graph = gr.top_block()
graph.connect(*steps, blocks.pack_k_bits_bb(8), output)
graph.run()
output.close()
