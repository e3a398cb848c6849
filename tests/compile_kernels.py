"""Fill the disk cache with one family of kernels: python -m tests.compile_kernels decoder|receiver"""

import sys

import numpy as np

from sparc_stream import GampDecoder, SparcCode, blocks, fwht, load_code, parse_channel

code, channel = SparcCode(512, 4, 0.2), parse_channel("awgn:20dB")
if sys.argv[1] == "decoder":
    GampDecoder(code, channel).decode(code.encode(np.zeros(512, int)))
    GampDecoder(direct := load_code("bec-0.1"), channel).decode(direct.encode(np.zeros(direct.sections, int)))
    fwht(np.zeros(4, np.float32))
    blocks.ByteSource(code, b"", repair=1).start()
else:
    blocks.Demodulator(code).start()
    blocks.Tuner().start()
    blocks.InterferenceFilter().start()
    blocks.Encoder(load_code("r1-short")).start()
