"""Run by GNU Radio's Python: stock blocks between two addresses. Usage: PATTERNS MODE SOURCE SINK [VLEN]."""

import sys

from gnuradio import blocks, gr, pdu, zeromq

patterns, mode, source_address, sink_address, vlen = [*sys.argv[1:], 1][:5]
vlen = int(vlen)
taker, giver = patterns.split("/")
graph = gr.top_block()

if mode in ("bytes", "samples"):
    source = getattr(zeromq, f"{taker}_msg_source")(source_address, 100, False)
    sink = getattr(zeromq, f"{giver}_msg_sink")(sink_address, 100, True)
    kind = gr.types.byte_t if mode == "bytes" else gr.types.complex_t
    # Through a tagged stream, so that GNU Radio has to understand all of each PDU.
    to_stream, to_pdu = (
        pdu.pdu_to_tagged_stream(kind, "packet_len"),
        pdu.tagged_stream_to_pdu(kind, "packet_len"),
    )
    graph.msg_connect(source, "out", to_stream, "pdus")
    graph.connect(to_stream, to_pdu)
    graph.msg_connect(to_pdu, "pdus", sink, "in")
else:
    tags, key = mode == "tags", ["iq"] if taker == "sub" else []
    source = getattr(zeromq, f"{taker}_source")(
        gr.sizeof_gr_complex, vlen, source_address, 100, tags, -1, *key
    )
    sink = getattr(zeromq, f"{giver}_sink")(gr.sizeof_gr_complex, vlen, sink_address, 100, tags, -1, *key)
    graph.connect(source, blocks.multiply_const_cc(1 if tags else -0.2 + 0.1j, vlen), sink)

graph.run()
