"""sparc-stream thresholds"""

from dataclasses import asdict

from sparc_stream.cli import options
from sparc_stream.cli.output import aligned, print_json
from sparc_stream.errors import InputError


def thresholds(
    code_options: options.CodeOptions, channel_text: options.ChannelText, as_json: options.Json = False
) -> None:
    """Predict the highest rates that decode on a channel. They depend on B and the coupling, not on L.

    The theory covers no outer code, such as the r presets have, no direct code, and no allocated power.
    """
    from sparc_stream import parse_channel, theory
    from sparc_stream.theory.evolution import NO_THEORY

    code = code_options.arguments()
    if code.get("outer") is not None or code.get("operator") == "direct":
        raise InputError(f"{NO_THEORY}; `sparc-stream presets` lists what each preset needs")
    if code.get("power") or code_options.power not in (None, "flat"):
        raise InputError(
            "thresholds are for flat power; a sweep predicts the SER of a code with allocated power"
        )
    unused = {name: getattr(code_options, name) for name in ("sections", "code_seed", "operator")}
    options.warn_if_unused(
        "on thresholds", **unused, rate=None if "ebn0" in channel_text.lower() else code_options.rate
    )
    rate_given = code_options.rate is not None or code_options.code_file is not None
    channel = parse_channel(channel_text, code["rate"] if rate_given else None)
    signed = code.get("signed", False)
    found = theory.thresholds(channel, code["section_size"], code.get("coupling"), signed=signed)
    if as_json:
        setup = {
            "channel": str(channel),
            "section_size": code["section_size"],
            "coupling": code.get("coupling"),
            "signed": signed,
        }
        print_json({**setup, **asdict(found), "phase_transition": found.r_gamp is not None})
        return

    rows = {
        "Channel": f"{channel}, B={code['section_size']}{', signed' * signed}",
        "Capacity": f"{found.capacity:.4f}",
    }
    if found.shannon_capacity > found.capacity + 1e-6:
        rows["Capacity"] += f" with equally likely signs; Shannon's is {found.shannon_capacity:.4f}"
    rates = {"R_GAMP": found.r_gamp, "R_coupled": found.r_coupled, "R_pot": found.r_pot}
    rows |= {
        name: f"{rate:.4f}, {rate / found.capacity:.0%} of capacity" for name, rate in rates.items() if rate
    }
    print(aligned(rows | {"R_GAMP, large B": f"{found.r_gamp_limit:.4f}"}))
    if found.r_gamp is None:
        print(
            "There is no phase transition: the error rate rises smoothly with the rate, and GAMP is optimal."
        )
