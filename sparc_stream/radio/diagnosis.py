"""Why a stream that is arriving yields no frames."""

import numpy as np

from sparc_stream.arrays import Array
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.edges.messages import swap_iq
from sparc_stream.formats.samples import BITS, SAMPLE_TYPES, SampleType
from sparc_stream.radio.preamble import COMMON, Detector, as_signal, correlations


def diagnose(raw: bytes, code: CodeParameters, kind: SampleType) -> str:
    """Look for the preamble in the stream's recent bytes, under each likely mistake."""

    def signal(other: SampleType) -> Array:
        items = np.frombuffer(raw, other.item, len(raw) // other.item.itemsize)
        return as_signal(np.nan_to_num(other.to_samples(items), posinf=0, neginf=0), other.width)

    def holds_preamble(values: Array, width: int) -> bool:
        return Detector(code, width).search(values) is not None

    for other in [BITS, *SAMPLE_TYPES.values()]:  # bits first, as they would pass for int8
        if other is not kind and holds_preamble(signal(other), other.width):
            return f"the samples look like {other.name}, not {kind.name}; check the sample type"
    pairs = signal(SAMPLE_TYPES["complex64"])
    if holds_preamble(pairs.real, 1):
        return "the samples look like complex64 with the signal on I alone; send the real part, as float32"
    if holds_preamble(swap_iq(pairs), 2):
        return "I and Q are swapped, as in PDUs from GNU Radio 3.9 to 3.10.4; add ?pdu&swap_iq"
    fits = correlations(signal(kind), Detector(code, kind.width).pattern[: COMMON // kind.width])
    if np.sum(fits > 0.6) > 1 or np.any(fits > 0.75):
        return f"the sender uses a different code from this end's ({code}); give both the same --code file"
    return "there is no preamble in them; is the sender's framing the same, and its signal above the noise?"
