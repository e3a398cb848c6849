"""`sparc-stream thresholds`: the checks on its options, and its report. The theory is in theory/."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from sparc_stream.cli import options
from sparc_stream.cli.code_options import CodeOptions
from sparc_stream.cli.output import aligned, print_json
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from sparc_stream.theory import Thresholds

_SAME_CAPACITY = 1e-6  # bits per channel use; a smaller difference is rounding


def thresholds(
    channel_text: options.ChannelText, code_options: CodeOptions, as_json: options.Json = False
) -> None:
    """Predict the highest rates that decode on a channel. They depend on B and the coupling, not on L.

    The theory covers no outer code, such as the r presets have, no direct code,
    and no allocated power. For example:
    $ sparc-stream thresholds --channel bec:0.1 -B 64
    """
    from sparc_stream import parse_channel, theory

    parameters = code_options.arguments()
    _refuse_codes_without_theory(parameters, code_options)
    _warn_of_unused_options(code_options, channel_text)
    rate_is_given = code_options.rate is not None or code_options.code_file is not None
    channel = parse_channel(channel_text, parameters["rate"] if rate_is_given else None)
    section_size = parameters["section_size"]
    coupling = parameters.get("coupling")
    signed = parameters.get("signed", False)

    found = theory.thresholds(channel, section_size, coupling, signed=signed)
    if as_json:
        setup = {
            "channel": str(channel),
            "section_size": section_size,
            "coupling": coupling,
            "signed": signed,
        }
        print_json({**setup, **asdict(found), "phase_transition": found.r_gamp is not None})
        return
    description = f"{channel}, B={section_size}"
    if signed:
        description += ", signed"
    _print_table(description, found)


def _refuse_codes_without_theory(parameters: dict[str, Any], code_options: CodeOptions) -> None:
    from sparc_stream.theory.evolution import NO_THEORY

    if parameters.get("outer") is not None or parameters.get("operator") == "direct":
        raise InputError(f"{NO_THEORY}; `sparc-stream presets` lists what each preset needs")
    if parameters.get("power") or code_options.allocates_power:
        raise InputError(
            "thresholds are for flat power; a sweep predicts the SER of a code with allocated power"
        )


def _warn_of_unused_options(code_options: CodeOptions, channel_text: str) -> None:
    options.warn_if_unused(
        "on thresholds",
        sections=code_options.sections,
        code_seed=code_options.code_seed,
        operator=code_options.operator,
    )
    if "ebn0" not in channel_text.lower():  # Eb/N0 needs the rate, to give an SNR
        options.warn_if_unused("on thresholds", rate=code_options.rate)


def _print_table(description: str, found: "Thresholds") -> None:
    rows = {"Channel": description, "Capacity": f"{found.capacity:.4f}"}
    if found.shannon_capacity > found.capacity + _SAME_CAPACITY:
        rows["Capacity"] += f" with equally likely signs; Shannon's is {found.shannon_capacity:.4f}"
    rates = {"R_GAMP": found.r_gamp, "R_coupled": found.r_coupled, "R_pot": found.r_pot}
    for name, rate in rates.items():
        if rate:
            rows[name] = f"{rate:.4f}, {rate / found.capacity:.0%} of capacity"
    rows["R_GAMP, large B"] = f"{found.r_gamp_limit:.4f}"
    print(aligned(rows))
    if found.r_gamp is None:
        print(
            "There is no phase transition: the error rate rises smoothly with the rate, and GAMP is optimal."
        )
