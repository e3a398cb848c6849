"""Sparse superposition codes, their decoders, and stream blocks that join them over ZeroMQ.

Names are imported when first used, so that the command line starts without Numba.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparc_stream.base.lazy import exports

# The public names, by the module that defines them.
_EXPORTS = {
    "channels.base": ["Channel", "sign_map"],
    "channels.discrete": ["Bec", "Bsc", "DiscreteChannel", "ZChannel"],
    "channels.soft": ["Awgn", "Bpsk", "Llr", "Rayleigh"],
    "channels.text": ["parse_channel"],
    "codes.code": ["SparcCode"],
    "codes.coupling": ["Coupling"],
    "codes.file": ["load_code", "save_code"],
    "codes.outer": ["OuterPart"],
    "codes.transform": ["fwht"],
    "decoders.amp": ["GampDecoder", "VampDecoder"],
    "decoders.result": ["DecodeResult"],
    "errors": ["BlockError", "InputError", "RateWarning", "SparcError"],
    "experiments.design.designer": ["design_code"],
    "experiments.sweeps.curve": ["Curve"],
    "experiments.sweeps.sweep": ["sweep"],
    "experiments.sweeps.files": ["load_sweep"],
    "runtime.block": ["Block", "Port", "Sink", "Source"],
    "runtime.flowgraph": ["Flowgraph"],
    "runtime.frames": ["Frames"],
    "runtime.statistics": ["Count", "Level"],
    "scores.counts": ["Score"],
}


class _CheckoutFinder:
    """Finds the packages blocks/ and flowgraphs/ in a checkout, where they lie beside this package.

    A wheel has them inside this package, and needs no help.
    """

    @staticmethod
    def find_spec(name: str, *_: Any) -> ModuleSpec | None:
        if name not in (f"{__name__}.blocks", f"{__name__}.flowgraphs"):
            return None
        checkout = Path(__file__).parent.parent
        return PathFinder.find_spec(name, [str(checkout)])


if not (Path(__file__).parent / "blocks").is_dir():
    sys.meta_path.insert(0, _CheckoutFinder)

# Type checkers cannot follow lazy imports, so the names of _EXPORTS are repeated here for them.
if TYPE_CHECKING:
    from sparc_stream.channels.base import Channel as Channel
    from sparc_stream.channels.base import sign_map as sign_map
    from sparc_stream.channels.discrete import Bec as Bec
    from sparc_stream.channels.discrete import Bsc as Bsc
    from sparc_stream.channels.discrete import DiscreteChannel as DiscreteChannel
    from sparc_stream.channels.discrete import ZChannel as ZChannel
    from sparc_stream.channels.soft import Awgn as Awgn
    from sparc_stream.channels.soft import Bpsk as Bpsk
    from sparc_stream.channels.soft import Llr as Llr
    from sparc_stream.channels.soft import Rayleigh as Rayleigh
    from sparc_stream.channels.text import parse_channel as parse_channel
    from sparc_stream.codes.code import SparcCode as SparcCode
    from sparc_stream.codes.coupling import Coupling as Coupling
    from sparc_stream.codes.file import load_code as load_code
    from sparc_stream.codes.file import save_code as save_code
    from sparc_stream.codes.outer import OuterPart as OuterPart
    from sparc_stream.codes.transform import fwht as fwht
    from sparc_stream.decoders.amp import GampDecoder as GampDecoder
    from sparc_stream.decoders.amp import VampDecoder as VampDecoder
    from sparc_stream.decoders.result import DecodeResult as DecodeResult
    from sparc_stream.errors import BlockError as BlockError
    from sparc_stream.errors import InputError as InputError
    from sparc_stream.errors import RateWarning as RateWarning
    from sparc_stream.errors import SparcError as SparcError
    from sparc_stream.experiments.design.designer import design_code as design_code
    from sparc_stream.experiments.sweeps.curve import Curve as Curve
    from sparc_stream.experiments.sweeps.files import load_sweep as load_sweep
    from sparc_stream.experiments.sweeps.sweep import sweep as sweep
    from sparc_stream.runtime.block import Block as Block
    from sparc_stream.runtime.block import Port as Port
    from sparc_stream.runtime.block import Sink as Sink
    from sparc_stream.runtime.block import Source as Source
    from sparc_stream.runtime.flowgraph import Flowgraph as Flowgraph
    from sparc_stream.runtime.frames import Frames as Frames
    from sparc_stream.runtime.statistics import Count as Count
    from sparc_stream.runtime.statistics import Level as Level
    from sparc_stream.scores.counts import Score as Score
else:
    __all__, __getattr__, __dir__ = exports(__name__, _EXPORTS, ("blocks", "monitoring", "theory"))
