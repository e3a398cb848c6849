"""The blocks as Companion's editor knows them: their fields, ports and help."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparc_stream.codes.file import preset_names

PACKAGE = "sparc_stream_companion"

Field = dict[str, Any]
Port = dict[str, Any]


def _field(name: str, label: str, dtype: str, default: str, **more: Any) -> Field:
    return {"id": name, "label": label, "dtype": dtype, "default": default, **more}


def _choice(name: str, label: str, options: dict[str, str], dtype: str = "enum", **more: Any) -> Field:
    """The first option is the default. Unless it is an enum, any other value may be typed in."""
    default = next(iter(options))
    return _field(name, label, dtype, default, options=[*options], option_labels=[*options.values()], **more)


def _shown_if_set(name: str, unset: str) -> str:
    """On the canvas; the dialog always has it."""
    return f"${{ 'part' if {name} == {unset} else 'none' }}"


def _frequency(name: str, label: str) -> Field:
    return _field(name, label, "real", "0", hide=_shown_if_set(name, "0"))


_WAVEFORMS = {name: name for name in ("ofdm", "pilots", "plain")}
_FIND = {"any": "Find it"}
_CHANNEL = _choice("channel", "Send", {"awgn": "The codeword", "bpsk": "Its signs"}, hide="part")
_RATES = [
    _frequency("sample_rate", "Sample rate (Hz)"),
    _frequency("signal_rate", "Signal rate (Hz)"),
    _frequency("carrier", "Carrier (Hz)"),
]
_PEAKS = {"off": "No limit", "auto": "Best for the code", "4": "4 dB", "6": "6 dB", "8": "8 dB"}
_REPAIRS = {"0": "None", "0.1": "10%", "0.25": "25%", "0.5": "50%", "1": "100%"}
_SENDING = [
    _choice("peak", "Peak limit", _PEAKS, "string", hide=_shown_if_set("peak", "'off'")),
    _choice("repair", "Repair frames", _REPAIRS, "real", hide=_shown_if_set("repair", "0")),
    _field("length_tag", "Length tag", "string", "packet_len", hide="part"),
]
_SOFT = _choice(
    "soft",
    "Output",
    {"False": "Bytes", "True": "LLRs of their bits"},
    option_attributes={"type": ["byte", "float"]},
)
_LAST = [
    _choice("sets_exit_status", "On failure", {"True": "Exit status", "False": "Only say so"}, hide="part"),
    _field("options", "More options", "string", "", hide="part"),
]

_SAMPLES = {"domain": "stream", "dtype": "complex"}
_PDUS = {"domain": "message", "id": "pdus"}
_STATUS = {"domain": "message", "id": "status", "optional": True}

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
    id: str
    label: str
    python_class: str
    fields: list[Field]
    input: Port
    output: Port
    help: str

    def as_yaml(self, folder: Path) -> dict[str, Any]:
        """For a package that is installed in that folder."""
        arguments = ", ".join(map(_argument, self.fields))
        return {
            "id": self.id,
            "label": self.label,
            "category": "[SPARC]",
            "flags": ["python"],
            "parameters": self.fields,
            "inputs": [self.input],
            "outputs": [self.output, _STATUS],
            "templates": {
                "imports": f"import sys; sys.path.append({str(folder)!r}); import {PACKAGE}",
                "make": f"{PACKAGE}.{self.python_class}({arguments})",
            },
            "documentation": self.help,
            "file_format": 1,
        }


def _argument(field: Field) -> str:
    """Companion puts quotes round a string, but not round the option of an enum."""
    name = field["id"]
    is_word = field["dtype"] == "enum" and field["default"] not in ("True", "False")
    return f"{name}='${{{name}}}'" if is_word else f"{name}=${{{name}}}"


def definitions() -> list[Definition]:
    presets = {name: name for name in ["r1", *preset_names()]}
    sending = [
        _choice("code", "Code", presets, "string"),
        _choice("waveform", "Waveform", _WAVEFORMS),
        _CHANNEL,
        *_RATES,
        *_SENDING,
        *_LAST,
    ]
    receiving = [
        _choice("code", "Code", _FIND | presets, "string"),
        _choice("waveform", "Waveform", _FIND | _WAVEFORMS),
        _CHANNEL,
        *_RATES,
    ]
    return [
        Definition(
            id="sparc_encoder",
            label="SPARC Encoder",
            python_class="Encoder",
            fields=sending,
            input={"domain": "stream", "dtype": "byte"},
            output=_SAMPLES,
            help=f"Turns a stream of bytes into IQ samples.\n\n{_ENCODER_HELP}",
        ),
        Definition(
            id="sparc_pdu_encoder",
            label="SPARC PDU Encoder",
            python_class="PduEncoder",
            fields=sending,
            input=_PDUS,
            output=_SAMPLES,
            help=f"Turns each PDU of bytes into a burst of IQ samples.\n\n{_ENCODER_HELP}",
        ),
        Definition(
            id="sparc_decoder",
            label="SPARC Decoder",
            python_class="Decoder",
            fields=[*receiving, _SOFT, *_LAST],
            input=_SAMPLES,
            output={"domain": "stream", "dtype": "${soft.type}"},
            help=f"Turns IQ samples into a stream of bytes, or of their bits' LLRs.\n\n{_DECODER_HELP}",
        ),
        Definition(
            id="sparc_pdu_decoder",
            label="SPARC PDU Decoder",
            python_class="PduDecoder",
            fields=[*receiving, *_LAST],
            input=_SAMPLES,
            output=_PDUS | {"optional": True},
            help=f"Gives each packet whole or not at all, with its SNR and offset.\n\n{_DECODER_HELP}",
        ),
    ]
