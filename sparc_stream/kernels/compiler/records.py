"""Groups of arrays and numbers that kernels take by address.

Numba copies a named tuple whole into every call, at seven 64-bit words for each array. With dozens of arrays,
that costs as much as a short step of the decoder, and it slows the compiler too. A *record* is laid out in
memory once, when it is made, and a call passes only its address. A kernel reads a record's fields as it would
a named tuple's. It may write into the arrays, but cannot assign to a field.

To define a record, subclass `Record` and annotate the fields. The rest of this module teaches Numba the type.
"""

import dataclasses
import struct
import zlib
from typing import TYPE_CHECKING, Any, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

if TYPE_CHECKING:
    _Type = object
    _Template = object
else:
    _Type = types.Type
    _Template = AttributeTemplate

_BYTE = ir.IntType(8)


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """The base of frozen dataclasses whose fields are arrays, records, or Python's numbers and booleans."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True, eq=False)

    def __post_init__(self) -> None:
        values = self._values()
        members = []
        layout = b""
        for name, value in values.items():
            members.append((name, numba.typeof(value), len(layout)))
            layout += _words_of(value)
        memory = np.frombuffer(layout, np.int64).copy()
        # The dataclass is frozen, so these bypass `setattr`. Numba finds a value's type in `_numba_type_`.
        vars(self).update(
            _numba_type_=_RecordType(type(self).__name__, tuple(members)),
            _memory=memory,
            _address=memory.ctypes.data,
        )

    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Rebuild a copy from the fields, since its arrays lie at other addresses than the original's."""
        return type(self), tuple(self._values().values())


def _words_of(value: Any) -> bytes:
    """A value as Numba keeps it in memory, in whole 64-bit words."""
    if isinstance(value, np.ndarray):
        no_owner = 0, 0  # the record keeps the array alive, so kernels count no references to it
        words = *no_owner, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        return struct.pack(f"{len(words)}q", *words)
    if isinstance(value, Record):
        return struct.pack("q", vars(value)["_address"])
    return struct.pack("d" if isinstance(value, float) else "q", value)


class _RecordType(_Type):
    """Numba's type for a record. Each member is a field's name, its Numba type and its offset in bytes."""

    def __init__(self, name: str, members: tuple[tuple[str, Any, int], ...]) -> None:
        self.members = members
        super().__init__(name)  # type: ignore[call-arg]

    @property
    def key(self) -> object:
        return self.members

    @property
    def mangling_args(self) -> tuple[str, list[int]]:
        """Records of one class may differ in their arrays' types, and their routines need different names."""
        return self.name, [zlib.crc32(repr(self.members).encode())]  # type: ignore[attr-defined]

    def member(self, name: str) -> tuple[Any, int]:
        """The Numba type of a field, and its offset in bytes."""
        return {each: (kind, offset) for each, kind, offset in self.members}[name]


register_model(_RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BYTE.as_pointer()))


@infer_getattr
class _Fields(_Template):
    """Tells Numba's type inference the type of each field of a record."""

    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.member(name)[0]


@lower_getattr_generic(_RecordType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, record: _RecordType, address: Any, name: str) -> Any:
    """Emit the code for `record.name`."""
    kind, offset = record.member(name)
    model = context.data_model_manager[kind]
    place = builder.gep(address, [ir.IntType(64)(offset)])
    value = builder.load(builder.bitcast(place, model.get_data_type().as_pointer()))
    # A field never changes, so LLVM may move the load out of a loop.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return model.from_data(builder, value)


@unbox(_RecordType)  # type: ignore[untyped-decorator]
def _take_address(_kind: _RecordType, record: Any, unboxing: Any) -> Any:
    """Emit the code that turns a Python record into its address, when Python calls a kernel."""
    number = unboxing.pyapi.object_getattr_string(record, "_address")
    address = unboxing.pyapi.long_as_voidptr(number)
    unboxing.pyapi.decref(number)
    return NativeValue(address)
