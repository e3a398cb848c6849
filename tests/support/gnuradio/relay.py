"""Run by GNU Radio's Python: passes a stream from one address to another, through stock blocks.

Usage: PATTERNS MODE SOURCE SINK [VLEN]. PATTERNS names the two sockets, as in pull/push. MODE is raw or tags
for a stream of complex samples, and bytes or samples for PDUs.
"""

import sys

from gnuradio import blocks, gr, pdu, zeromq

TIMEOUT_MS = 100
DEFAULT_HIGH_WATER_MARK = -1

patterns, mode, source_address, sink_address = sys.argv[1:5]
vlen = int(sys.argv[5]) if len(sys.argv) > 5 else 1
source_pattern, sink_pattern = patterns.split("/")
graph = gr.top_block()

if mode in ("bytes", "samples"):
    source = getattr(zeromq, f"{source_pattern}_msg_source")(source_address, TIMEOUT_MS, bind=False)
    sink = getattr(zeromq, f"{sink_pattern}_msg_sink")(sink_address, TIMEOUT_MS, bind=True)
    item_type = gr.types.byte_t if mode == "bytes" else gr.types.complex_t
    # Through a tagged stream, so that GNU Radio has to understand all of each PDU.
    to_stream = pdu.pdu_to_tagged_stream(item_type, "packet_len")
    to_pdu = pdu.tagged_stream_to_pdu(item_type, "packet_len")
    graph.msg_connect(source, "out", to_stream, "pdus")
    graph.connect(to_stream, to_pdu)
    graph.msg_connect(to_pdu, "pdus", sink, "in")
else:
    has_tags = mode == "tags"
    settings = {"timeout": TIMEOUT_MS, "pass_tags": has_tags, "hwm": DEFAULT_HIGH_WATER_MARK}
    if source_pattern == "sub":
        settings["key"] = "iq"
    source = getattr(zeromq, f"{source_pattern}_source")(
        gr.sizeof_gr_complex, vlen, source_address, **settings
    )
    sink = getattr(zeromq, f"{sink_pattern}_sink")(gr.sizeof_gr_complex, vlen, sink_address, **settings)
    gain = 1 if has_tags else -0.2 + 0.1j  # only a preamble lets the receiver measure a gain
    graph.connect(source, blocks.multiply_const_cc(gain, vlen), sink)

graph.run()
