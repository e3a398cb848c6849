"""`design_code`, which chooses the families of codes to search, runs their designers, and keeps the best.

The package's `__init__.py` has an outline of the search, and defines a design, caps, cost and a shape.
A *plain* code has no outer code. A *direct* code gives each section its own samples, which are ±1.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from sparc_stream.base.checks import positive_number, true_or_false, whole_number
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.parameters import MAX_COLUMNS
from sparc_stream.decoders.amp import decoder_named
from sparc_stream.errors import InputError
from sparc_stream.experiments.design.confirmation import Design, Simulator
from sparc_stream.experiments.design.direct_shapes import direct_shapes
from sparc_stream.experiments.design.outer_designer import OuterDesigner, ShapeLister
from sparc_stream.experiments.design.outer_shapes import promising_shapes
from sparc_stream.experiments.design.plain_designer import PlainDesigner
from sparc_stream.experiments.pools import local_pool
from sparc_stream.theory.search import Caps

# The cap on the cost of decoding one frame, in points, for each minute that the search may take. It leaves
# two cores time for a few confirmations.
_COST_EACH_MINUTE = 8e7
_FLOOR_SHARE = 0.1  # the share of the time that goes to looking for an error floor
_LEAST_CAPACITY = 1e-4  # bits per channel use; a channel with no more than this is refused


def design_code(
    channel: Channel,
    *,
    rate: float | None = None,
    max_size: int = 2**22,
    max_length: int | None = None,
    max_cost: float | None = None,
    minutes: float = 6.0,
    signed: bool | None = None,
    outer: bool | None = None,
    decoder: str | None = "gamp",
    operator: str | None = "hadamard",
    workers: int | None = None,
    say: Callable[[str], None] = lambda line: None,
) -> Design:
    """Search for the code of highest rate that has a frame error rate below 0.01 on a channel.

    State evolution proposes plain codes, an evolution strategy proposes outer codes, and simulation decides.

    Args:
        channel: The channel.
        rate: A rate in bits per channel use. If it is given, the search is instead for the code of this rate
            that costs least to decode.
        max_size: The most columns in the matrix, L·B.
        max_length: The most real samples in a frame.
        max_cost: The most decoding work, in points per information bit. A point is the work that a Hadamard
            transform does for one of its values. A plain code takes about 130.
        minutes: About how long the search may take on two cores. More time allows longer codes.
        signed: Whether to search signed sections. The default is to do so unless the channel has a
            binary input.
        outer: Whether to search outer codes. The default is to do so unless `signed` is False. On a
            binary-input channel, outer codes need the direct operator.
        decoder: "gamp" or "vamp", the decoder that the code is for. None takes the one that suits each
            code, which gives higher rates.
        operator: "hadamard" or "direct", the operator to search. None searches both on a binary-input
            channel, where "direct" gives much higher rates.
        workers: The number of threads that simulate. The default is one per core.
        say: A function, such as `print`, that is given a line about each step.

    Returns:
        An object with the `code`, its `score` in the confirming simulation, its `share_of_capacity`, its
        `cost`, the `info_bits_per_second` that were simulated, and the name of the `decoder`. Its `floor`
        has the `frames` and `frame_errors` of a search for an error floor, and whether one was `found`.

    Example:
        >>> from sparc_stream import Bec
        >>> found = design_code(Bec(0.1), rate=0.3, max_size=512)
        >>> round(found.code.rate, 2), found.score.fer < 0.01
        (0.3, True)
    """
    seconds = 60 * positive_number("minutes", minutes)
    began = time.monotonic()
    deadline = began + (1 - _FLOOR_SHARE) * seconds
    caps = Caps(
        size=whole_number("max_size", max_size, 32, MAX_COLUMNS),
        length=math.inf if max_length is None else whole_number("max_length", max_length, 1),
        cost=math.inf if max_cost is None else positive_number("max_cost", max_cost),
        frame_cost=_COST_EACH_MINUTE * minutes,
    )
    wanted = None if rate is None else positive_number("rate", rate)
    if decoder is not None:
        decoder_named(decoder)
    families = _families(valid_channel(channel), operator, signed, outer)
    if channel.capacity() <= _LEAST_CAPACITY:
        raise InputError(f"no code within these caps decodes on {channel}, which has next to no capacity")

    with local_pool(workers) as pool:
        simulator = Simulator(channel, decoder, pool, say)
        plain = None
        if families.plain:
            say("Searching by state evolution.")
            plain = PlainDesigner(simulator, caps, families.signed)
        with_outer = None
        if families.shapes:
            with_outer = OuterDesigner(simulator, caps, seconds, families.shapes)
        if wanted is None:
            best = _highest(plain, with_outer, deadline)
        else:
            best = _cheapest(plain, with_outer, wanted)
        if best:
            return simulator.with_floor(best, _FLOOR_SHARE * (time.monotonic() - began))
    limits = {"max_cost": max_cost, "max_length": max_length, "max_size": max_size, "minutes": minutes}
    remedy = "raise " + ", or ".join(f"{name} from {value:.10g}" for name, value in limits.items() if value)
    raise InputError(_why_none(channel, wanted, plain, with_outer is not None, remedy))


class _Families(NamedTuple):
    """The kinds of code to search."""

    plain: bool  # whether to search codes with no outer code
    signed: bool  # whether the plain codes have signed sections
    shapes: ShapeLister | None  # lists the shapes of outer or direct codes; None if neither is searched


def _families(channel: Channel, operator: str | None, signed: bool | None, outer: bool | None) -> _Families:
    """Apply the defaults of `design_code`, in which None leaves a choice open, and refuse contradictions.

    Outer and direct codes are searched only if neither `outer` nor `signed` is False. Subject to that:

    1. The operator "direct" searches only direct codes, and needs a channel with a binary input.
    2. A real input gets plain codes, which are signed by default, and Hadamard codes with an outer code.
    3. A binary input with no operator given gets plain codes, which are unsigned by default, and direct ones.
    4. A binary input with the operator "hadamard" gets only those plain codes.
    """
    if operator not in (None, "hadamard", "direct"):
        raise InputError(f"the search's operator must be hadamard or direct, got {operator!r}")
    for name, choice in [("signed", signed), ("outer", outer)]:
        if choice is not None:
            true_or_false(name, choice)
    if outer and signed is False:
        raise InputError("the search's outer codes have signed sections; allow both, or neither")
    allows_outer = outer is not False and signed is not False
    if operator == "direct":
        if not allows_outer:
            raise InputError("the search's direct codes have signed sections and an outer code; allow both")
        if not channel.binary_input:
            raise InputError(f"a direct code sends ±1, so design it for bpsk, and not for {channel}")
        return _Families(plain=False, signed=True, shapes=direct_shapes)
    shapes: ShapeLister | None
    if not channel.binary_input:
        shapes = promising_shapes if allows_outer else None
        return _Families(plain=True, signed=signed is not False, shapes=shapes)
    if operator is None:
        shapes = direct_shapes if allows_outer else None
        return _Families(plain=True, signed=bool(signed), shapes=shapes)
    if outer:
        raise InputError(
            f"an outer code gains nothing behind a sign mapper, as on {channel}; try the direct operator"
        )
    return _Families(plain=True, signed=bool(signed), shapes=None)


def _highest(plain: PlainDesigner | None, with_outer: OuterDesigner | None, deadline: float) -> Design | None:
    """The design of highest rate. Plain codes are simulated only if theory says that they could win."""
    best = None
    if with_outer:
        best = with_outer.highest(plain.predicted_rate if plain else 0, deadline)
    if plain and (best is None or best.code.rate < plain.predicted_rate):
        designs = [design for design in (best, plain.highest(deadline)) if design]
        return max(designs, key=lambda design: design.code.rate, default=None)
    return best


def _cheapest(plain: PlainDesigner | None, with_outer: OuterDesigner | None, rate: float) -> Design | None:
    found = [designer.cheapest(rate) for designer in (plain, with_outer) if designer]
    designs = [design for design in found if design]
    return min(designs, key=lambda design: design.cost, default=None)


def _why_none(
    channel: Channel, wanted: float | None, plain: PlainDesigner | None, searched_outer: bool, remedy: str
) -> str:
    """The error message for a search that found no code. `wanted` is the rate that was asked for, if any."""
    if plain and plain.highest_rate_plan is None:
        return f"no code within these caps decodes on {channel}; {remedy}"
    if wanted is None:
        return f"no code within these caps passed simulation on {channel}; {remedy}"
    if plain is None:
        return (
            f"no direct code within these caps passed simulation at rate {wanted:g} on {channel}. Leave out "
            f"the rate to see how far one goes, or {remedy}"
        )
    # A rate was asked for and some plain code is predicted to work, so say how far the best one would go.
    assert plain.highest_rate_plan
    outcome = "passed simulation at" if plain.tried or searched_outer else "reaches"
    which = "with no outer code " if searched_outer else ""
    also = " An outer code may go further: leave out the rate to see how far." if searched_outer else ""
    return (
        f"no code within these caps {outcome} rate {wanted:g} "
        f"on {channel}. The best {which}is predicted to reach {plain.predicted_rate:.4g}, "
        f"{plain.predicted_rate / channel.capacity():.0%} of capacity: {plain.highest_rate_plan.code}.{also} "
        f"Ask for less, or {remedy}"
    )
