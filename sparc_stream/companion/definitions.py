"""The definitions that tell GNU Radio Companion's editor about the blocks: their fields, ports and help.

`install` writes each definition as a .block.yml file, and the dicts here have that format's keys. A "field"
is one setting in a block's dialog, which the format calls a parameter. Each field is passed by its name to
the block's class in bundle/blocks.py. ${...} is a template that Companion fills in from the block's fields.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparc_stream.codes.file import preset_names

PACKAGE = "sparc_stream_companion"  # the name under which the folder `bundle` is installed

Field = dict[str, Any]
Port = dict[str, Any]

# The values of a field's `hide`, which says whether the field is also shown on the block in the editor's
# canvas.
_DIALOG_ONLY = "part"
_ON_CANVAS_TOO = "none"


def _field(name: str, label: str, dtype: str, default: str, **more: Any) -> Field:
    return {"id": name, "label": label, "dtype": dtype, "default": default, **more}


def _choice(name: str, label: str, options: dict[str, str], dtype: str = "enum", **more: Any) -> Field:
    """A drop-down list. `options` maps each value to its label, and the first value is the default.

    With a `dtype` other than "enum", the user may also type in any other value.
    """
    values = list(options)
    labels = list(options.values())
    return _field(name, label, dtype, default=values[0], options=values, option_labels=labels, **more)


def _shown_if_set(name: str, unset: str) -> str:
    """A `hide` template that puts a field on the canvas only if its value differs from `unset`."""
    return "${ " + f"'{_DIALOG_ONLY}' if {name} == {unset} else '{_ON_CANVAS_TOO}'" + " }"


def _frequency(name: str, label: str) -> Field:
    return _field(name, label, "real", default="0", hide=_shown_if_set(name, "0"))


_WAVEFORMS = {name: name for name in ("ofdm", "pilots", "plain")}
_FIND_IT = {"any": "Find it"}  # the option with which a decoder detects the code or the waveform itself
_PEAKS = {"off": "No limit", "auto": "Best for the code", "4": "4 dB", "6": "6 dB", "8": "8 dB"}
_REPAIRS = {"0": "None", "0.1": "10%", "0.25": "25%", "0.5": "50%", "1": "100%"}

_CHANNEL_FIELD = _choice("channel", "Send", {"awgn": "The codeword", "bpsk": "Its signs"}, hide=_DIALOG_ONLY)
_TUNING_FIELDS = [
    _frequency("sample_rate", "Sample rate (Hz)"),
    _frequency("signal_rate", "Signal rate (Hz)"),
    _frequency("carrier", "Carrier (Hz)"),
]
_ENCODER_ONLY_FIELDS = [
    _choice("peak", "Peak limit", _PEAKS, "string", hide=_shown_if_set("peak", "'off'")),
    _choice("repair", "Repair frames", _REPAIRS, "real", hide=_shown_if_set("repair", "0")),
    _field("length_tag", "Length tag", "string", default="packet_len", hide=_DIALOG_ONLY),
]
_SOFT_FIELD = _choice(
    "soft",
    "Output",
    {"False": "Bytes", "True": "LLRs of their bits"},
    option_attributes={"type": ["byte", "float"]},  # the output port reads this as ${soft.type}
)
_CHILD_PROCESS_FIELDS = [
    _choice(
        "sets_exit_status", "On failure", {"True": "Exit status", "False": "Only say so"}, hide=_DIALOG_ONLY
    ),
    _field("options", "More options", "string", default="", hide=_DIALOG_ONLY),
]

_SAMPLES_PORT = {"domain": "stream", "dtype": "complex"}
_PDUS_PORT = {"domain": "message", "id": "pdus"}
_STATUS_PORT = {"domain": "message", "id": "status", "optional": True}

_ENCODER_HELP = """Code is a preset or the path of a code file.
Signal rate and Carrier put the signal into a part of a band that has that Sample rate. 0 leaves one unset.
Repair frames are a share, such as 0.25, of frames that can stand in for lost ones.
Each burst is tagged with its length, tx_sob and tx_eob. An empty Length tag turns the tags off.
More options are any of `sparc-stream encode --help`, such as --tail 4096."""
_DECODER_HELP = """It finds any preset and any waveform. A code file must be given as Code.
Send, Signal rate and Carrier are as at the encoder. 0 leaves a rate unset.
The status port gives the counts, snr_db and lost_data, for Message Meta Value to Pair.
More options are any of `sparc-stream decode --help`, such as --dashboard :8000."""


@dataclass(frozen=True)
class Definition:
    """One block, as the editor sees it. Every block also gets the message port `status`."""

    id: str
    label: str
    python_class: str  # the name of the block's class in bundle/blocks.py
    fields: list[Field]
    input: Port
    output: Port
    help: str

    def as_yaml(self, folder: Path) -> dict[str, Any]:
        """Return the contents of the block's .block.yml, given the folder that holds the package."""
        arguments = ", ".join(map(_keyword_argument, self.fields))
        return {
            "id": self.id,
            "label": self.label,
            "category": "[SPARC]",
            "flags": ["python"],
            "parameters": self.fields,
            "inputs": [self.input],
            "outputs": [self.output, _STATUS_PORT],
            "templates": {
                "imports": f"import sys; sys.path.append({str(folder)!r}); import {PACKAGE}",
                "make": f"{PACKAGE}.{self.python_class}({arguments})",
            },
            "documentation": self.help,
            "file_format": 1,
        }


def _keyword_argument(field: Field) -> str:
    """The template that passes a field to the block's class, such as code=${code}."""
    name = field["id"]
    value = "${" + name + "}"
    # Companion puts quotes round a string, but not round the option of an enum.
    is_boolean = field["default"] in ("True", "False")
    if field["dtype"] == "enum" and not is_boolean:
        return f"{name}='{value}'"
    return f"{name}={value}"


def definitions() -> list[Definition]:
    """The definitions of the four blocks."""
    presets = {name: name for name in ["r1", *preset_names()]}  # r1 comes first, to be the default
    encoder_fields = [
        _choice("code", "Code", presets, "string"),
        _choice("waveform", "Waveform", _WAVEFORMS),
        _CHANNEL_FIELD,
        *_TUNING_FIELDS,
        *_ENCODER_ONLY_FIELDS,
        *_CHILD_PROCESS_FIELDS,
    ]
    receiver_fields = [
        _choice("code", "Code", _FIND_IT | presets, "string"),
        _choice("waveform", "Waveform", _FIND_IT | _WAVEFORMS),
        _CHANNEL_FIELD,
        *_TUNING_FIELDS,
    ]
    return [
        Definition(
            id="sparc_encoder",
            label="SPARC Encoder",
            python_class="Encoder",
            fields=encoder_fields,
            input={"domain": "stream", "dtype": "byte"},
            output=_SAMPLES_PORT,
            help=f"Turns a stream of bytes into IQ samples.\n\n{_ENCODER_HELP}",
        ),
        Definition(
            id="sparc_pdu_encoder",
            label="SPARC PDU Encoder",
            python_class="PduEncoder",
            fields=encoder_fields,
            input=_PDUS_PORT,
            output=_SAMPLES_PORT,
            help=f"Turns each PDU of bytes into a burst of IQ samples.\n\n{_ENCODER_HELP}",
        ),
        Definition(
            id="sparc_decoder",
            label="SPARC Decoder",
            python_class="Decoder",
            fields=[*receiver_fields, _SOFT_FIELD, *_CHILD_PROCESS_FIELDS],
            input=_SAMPLES_PORT,
            output={"domain": "stream", "dtype": "${soft.type}"},
            help=f"Turns IQ samples into a stream of bytes, or of their bits' LLRs.\n\n{_DECODER_HELP}",
        ),
        Definition(
            id="sparc_pdu_decoder",
            label="SPARC PDU Decoder",
            python_class="PduDecoder",
            fields=[*receiver_fields, *_CHILD_PROCESS_FIELDS],
            input=_SAMPLES_PORT,
            output=_PDUS_PORT | {"optional": True},
            help=f"Gives each packet whole or not at all, with its SNR and offset.\n\n{_DECODER_HELP}",
        ),
    ]
