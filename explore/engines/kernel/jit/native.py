"""The numba back end: records as pointers, and kernels as linked copies of plain functions."""

from __future__ import annotations

import ctypes
import hashlib
import operator
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.runtime import rtsys
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

from components.text import Text
from explore.engines.answers import Progress, no_progress
from explore.engines.kernel.jit import disk_cache
from explore.engines.kernel.jit.records import DTYPES, Record

_BOUNDS_CHECK = os.environ.get("SRN_BOUNDS_CHECK") == "1"
_WORDS = 2 if _BOUNDS_CHECK else 1  # for each field: the second is an array's length
_NUMBER_TYPES: dict[str, Any] = {"int": int, "float": float, "bool": bool}
_FIELD_TYPES = {
    "Ints": types.CPointer(types.int64),
    "Reals": types.CPointer(types.float64),
    "int": types.int64,
    "float": types.float64,
    "bool": types.boolean,
}


class RecordType(types.Type):  # type: ignore[misc]
    """A pointer to one 8-byte word for each field: a number, or the address of an array's data."""

    def __init__(self, record: type[Record]) -> None:
        self.title = record.__name__
        self.fields = {
            name: (_WORDS * place, field.kind) for place, (name, field) in enumerate(record.declared.items())
        }
        self.arrays = [(name, word, DTYPES[kind]) for name, (word, kind) in self.fields.items() if kind in DTYPES]
        self.numbers = [(name, word, kind) for name, (word, kind) in self.fields.items() if kind not in DTYPES]
        super().__init__(f"{self.title}_{hashlib.sha256(repr(self.fields).encode()).hexdigest()[:12]}")


_record_type: Callable[..., RecordType] = cache(RecordType)


class _CheckedArray(types.CPointer):  # type: ignore[misc]
    """With bounds checks, the type of one array field: a pointer to its two words."""

    def __init__(self, dtype: Any, title: str) -> None:
        super().__init__(dtype)
        self.name = title

    @property
    def key(self) -> Any:
        return self.dtype, self.name


class _Packed:
    """A record in that form, for the length of one call."""

    def __init__(self, record: Record) -> None:
        record.check_lengths()
        self.record = record
        self.type = _record_type(type(record))
        self.words = np.zeros(_WORDS * len(self.type.fields), np.int64)
        self.address = _address(self.words)
        values, words = vars(record), self.words.data
        self.views = {"int": words, "bool": words, "float": self.words.view(np.float64).data}
        for name, word, dtype in self.type.arrays:
            array = values[name] = np.ascontiguousarray(values[name], dtype)
            if len(array):
                words[word] = _address(array)
                if _BOUNDS_CHECK:
                    words[word + 1] = len(array)
        for name, word, kind in self.type.numbers:
            self.views[kind][word] = _NUMBER_TYPES[kind](values[name])

    def unpack(self) -> None:
        numbers = {name: _NUMBER_TYPES[kind](self.views[kind][word]) for name, word, kind in self.type.numbers}
        vars(self.record).update(numbers)


def _address(array: Any) -> int:
    """A record has hundreds of arrays, and numpy's own way takes several times as long."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.flags.writeable else int(array.ctypes.data)


register_model(RecordType)(models.OpaqueModel)
typeof_impl.register(_Packed)(lambda packed, context: packed.type)


def _unbox(record: RecordType, packed: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(packed, "address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        if name not in record.fields:
            return None
        kind = record.fields[name][1]
        checked = _BOUNDS_CHECK and kind in DTYPES
        return _CheckedArray(_FIELD_TYPES[kind].dtype, f"{record.title}.{name}") if checked else _FIELD_TYPES[kind]


def _field_pointer(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> tuple[Any, Any]:
    word, kind = record.fields[name]
    address = builder.gep(pointer, [ir.IntType(64)(8 * word)], inbounds=True)
    return builder.bitcast(address, context.get_data_type(_FIELD_TYPES[kind]).as_pointer()), _FIELD_TYPES[kind]


def _get_field(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> Any:
    address, field = _field_pointer(context, builder, record, pointer, name)
    if _BOUNDS_CHECK and isinstance(field, types.CPointer):
        return builder.bitcast(address, cgutils.voidptr_t)
    value = builder.load(address)
    if isinstance(field, types.CPointer):  # no array moves during a call, so its address may stay in a register
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return context.data_model_manager[field].from_data(builder, value)


def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    address, field = _field_pointer(context, builder, signature.args[0], arguments[0], name)
    if isinstance(field, types.CPointer):
        raise TypeError(f"compiled code cannot replace the array {name}")
    context.pack_value(builder, field, context.cast(builder, arguments[1], signature.args[1], field), address)


def _checked_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """`array[index]`, or with a third argument `array[index] = value`."""
    array, words = signature.args[0], builder.bitcast(arguments[0], ir.IntType(64).as_pointer())
    index = context.cast(builder, arguments[1], signature.args[1], types.int64)
    length = builder.load(cgutils.gep(builder, words, 1))
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, length)):  # as unsigned, a negative is huge
        context.call_conv.return_user_exc(builder, IndexError, (f"an index into {array.name} is out of range",))
    item = builder.gep(builder.inttoptr(builder.load(words), context.get_data_type(array.dtype).as_pointer()), [index])
    if len(arguments) == 2:
        return builder.load(item)
    builder.store(context.cast(builder, arguments[2], signature.args[2], array.dtype), item)
    return context.get_dummy_value()


register_model(_CheckedArray)(models.OpaqueModel)
lower_builtin(operator.getitem, _CheckedArray, types.Integer)(_checked_item)
lower_builtin(operator.setitem, _CheckedArray, types.Integer, types.Any)(_checked_item)
unbox(RecordType)(_unbox)
infer_getattr(_Fields)
lower_getattr_generic(RecordType)(_get_field)
lower_setattr_generic(RecordType)(_set_field)


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that only compiled code calls.

    Numba would optimise it and turn it into machine code together with all that it calls, and again in each caller.
    Leaving both to the entry halves the time to compile.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _PartCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing_context, target_context, _PartLibrary(target_context.codegen(), "part"), *rest)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class Kernel(NullCache):  # type: ignore[misc]
    """An entry and all that it calls. It is also the entry's cache, as numba's own sees only one file's date."""

    def __init__(self, entry: Any) -> None:
        self._content = hashlib.sha256(Path(__file__).read_bytes() if Path(__file__).is_file() else b"")
        self._content.update(repr((sys.version, numba.__version__, np.__version__, _BOUNDS_CHECK)).encode())
        self._copies: dict[FunctionType, Any] = {}
        self._progress: Progress = no_progress
        self._name = entry.__name__
        self._dispatcher = self._link(entry, is_entry=True)
        self._dispatcher._cache = self

    def _link(self, function: FunctionType, is_entry: bool = False) -> Any:
        """A compiled copy of the function, in whose globals the functions that it calls are such copies too."""
        if function in self._copies:
            return self._copies[function]
        scope = {"__name__": function.__module__, "__builtins__": function.__globals__["__builtins__"]}
        copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, function.__closure__)
        inline = vars(function).get("inline", False)
        self._copies[function] = numba.njit(
            copy,
            nogil=True,
            error_model="numpy",
            boundscheck=_BOUNDS_CHECK,
            forceinline=inline,
            no_cpython_wrapper=not is_entry,
            no_cfunc_wrapper=True,
            pipeline_class=Compiler if is_entry else _PartCompiler,
        )
        self._note(function.__module__, function.__name__, function.__defaults__, inline)
        for code in _codes(function.__code__):
            self._note(code.co_code, code.co_names, [each for each in code.co_consts if not isinstance(each, CodeType)])
            for name in filter(function.__globals__.__contains__, code.co_names):
                value = function.__globals__[name]
                if isinstance(value, FunctionType):
                    value = self._link(value)
                elif not isinstance(value, ModuleType):
                    self._note(name, (value.dtype, value.tobytes()) if isinstance(value, np.ndarray) else value)
                scope[name] = value
        return self._copies[function]

    def _note(self, *content: object) -> None:
        self._content.update(repr(content).encode())

    def precompile(self, record: type[Record], progress: Progress) -> None:
        self._progress = progress
        self._dispatcher.compile((_record_type(record),))

    def call(self, arguments: tuple[Any, ...], progress: Progress) -> Any:
        self._progress = progress
        passed = [_Packed(argument) if isinstance(argument, Record) else argument for argument in arguments]
        try:
            return self._dispatcher(*passed)
        finally:
            for argument in passed:
                if isinstance(argument, _Packed):
                    argument.unpack()

    def _file_name(self, signature: Any) -> str:
        content = self._content.copy()
        content.update(repr((signature, self._dispatcher.targetctx.codegen().magic_tuple())).encode())
        return f"{self._name}-{content.hexdigest()[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        stored = disk_cache.read(self._file_name(signature))
        if stored is None:
            self._progress(Text("Compiling for this machine, which is done only once"), None)
            return None
        with global_compiler_lock:
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            disk_cache.write(self._file_name(signature), serialize.dumps(result._reduce()))
