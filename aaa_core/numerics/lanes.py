"""Eight real or complex numbers as one value in compiled code. Importing this module imports Numba.

Lanes add, subtract, multiply and divide with each other and with a number, and have `real` and `imag`.
A loop that the compiler vectorises by itself first checks for overlap and ends on single elements, which
on a short stretch costs as much as the work. On a narrower processor each operation becomes several.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_getattr, models, register_model, type_callable

if config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set")

intrinsic: Callable[..., Any] = extending.intrinsic  # its annotations take `typing` for an argument

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FLAGS = ["contract", "reassoc", "nsz"]


class _LanesType(types.Type):
    pass


_REAL, _COMPLEX = _LanesType("RealLanes"), _LanesType("ComplexLanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind is _REAL else _PAIR)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _LanesType

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        return _REAL if kind is _COMPLEX and name in ("real", "imag") else None


lower_getattr(_LanesType, "real")(lambda context, builder, kind, value: builder.extract_value(value, 0))
lower_getattr(_LanesType, "imag")(lambda context, builder, kind, value: builder.extract_value(value, 1))


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _parts(builder: Any, value: Any) -> list[Any]:
    """One vector for a real number or real lanes, and two for complex ones."""
    if value.type == _VECTOR:
        return [value]
    if value.type == _VECTOR.element:
        first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
        return [_shuffled(builder, first, [0] * WIDTH)]
    return [_parts(builder, builder.extract_value(value, k))[0] for k in range(2)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _kind_of(*kinds: Any) -> Any:
    return _COMPLEX if _COMPLEX in kinds or types.complex128 in kinds else _REAL


def _addresses(context: Any, builder: Any, kind: Any, arguments: Any, count: int) -> list[Any]:
    array, (row, start) = context.make_array(kind)(context, builder, arguments[0]), arguments[1:3]
    rows = (builder.add(row, row.type(k)) for k in range(count))
    entries = (cgutils.get_item_pointer(context, builder, kind, array, [one, start]) for one in rows)
    return [builder.bitcast(entry, _VECTOR.as_pointer()) for entry in entries]


def _loader(result: Any, count: int) -> Any:
    def load(typing: Any, array: Any, row: Any, start: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            addresses = _addresses(context, builder, array, arguments, count)
            return _joined(builder, [builder.load(address, align=8) for address in addresses])

        return result(array, types.intp, types.intp), generate

    return intrinsic(load)


# load(array, row, start) is array[row, start : start + WIDTH], of contiguous doubles, with no check of the
# bounds. `load_complex` takes the imaginary parts from the next row.
load, load_complex = _loader(_REAL, 1), _loader(_COMPLEX, 2)


@intrinsic
def store(typing: Any, array: Any, row: Any, start: Any, value: Any) -> Any:
    """Write lanes, or one number in every lane, where `load` or `load_complex` would read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = _parts(builder, arguments[3])
        for part, address in zip(
            parts, _addresses(context, builder, array, arguments, len(parts)), strict=True
        ):
            builder.store(part, address, align=8)

    return types.none(array, types.intp, types.intp, value), generate


def _lanewise(result: Callable[..., Any], compute: Callable[..., list[Any]]) -> Callable[..., Any]:
    """A typer for `intrinsic`. `compute` takes the builder and the parts of each argument."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, compute(builder, *(_parts(builder, value) for value in arguments)))

    return lambda *kinds: (result(*kinds)(*kinds), generate)


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _lanewise(_kind_of, lambda builder, parts: parts)(value)


@intrinsic
def conjugates(typing: Any, lanes: Any) -> Any:
    return _lanewise(_kind_of, lambda builder, parts: [parts[0], builder.fneg(parts[1])])(lanes)


@intrinsic
def squares(typing: Any, lanes: Any) -> Any:
    """The squared moduli."""
    return _lanewise(lambda _: _REAL, _squares)(lanes)


@intrinsic
def moduli_or_more(typing: Any, lanes: Any) -> Any:
    """|Re| + |Im|."""

    def compute(builder: Any, parts: list[Any]) -> list[Any]:
        fabs = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.fabs.v8f64"
        )
        sizes = [builder.call(fabs, [part]) for part in parts]
        return _add(builder, sizes[:1], sizes[1:])

    return _lanewise(lambda _: _REAL, compute)(lanes)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then` if a < b, else `otherwise`. The two choices are both real or both complex."""

    def compute(builder: Any, left: list[Any], right: list[Any], *choices: list[Any]) -> list[Any]:
        less = builder.fcmp_ordered("<", left[0], right[0])
        return [builder.select(less, *pair) for pair in zip(*choices, strict=True)]

    return _lanewise(_kind_of, compute)(a, b, then, otherwise)


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of real lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for distance in (4, 2, 1):
            vector = builder.fadd(vector, _shuffled(builder, vector, [k ^ distance for k in range(WIDTH)]))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_REAL), generate


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FLAGS) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(part, flags=_FLAGS) for part in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y, flags=_FLAGS) for x in a for y in b]
    if len(products) < 4:
        return products
    return _add(builder, products[:2], [builder.fneg(products[3], flags=_FLAGS), products[2]])


def _squares(builder: Any, a: list[Any]) -> list[Any]:
    products = [builder.fmul(part, part, flags=_FLAGS) for part in a]
    return _add(builder, products[:1], products[1:])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(b) == 1:
        return [builder.fdiv(part, b[0]) for part in a]
    scale = [builder.fdiv(ir.Constant(_VECTOR, [1.0] * WIDTH), _squares(builder, b)[0])]
    return _multiply(builder, a, _multiply(builder, [b[0], builder.fneg(b[1])], scale))


def _define(operations: tuple[Callable[..., Any], ...], compute: Callable[..., list[Any]]) -> None:
    operands = (_REAL, _COMPLEX, types.float64, types.complex128)
    pairs = [pair for pair in itertools.product(operands, repeat=2) if _REAL in pair or _COMPLEX in pair]
    generate = _lanewise(_kind_of, compute)(_REAL, _REAL)[1]
    for operation in operations:
        type_callable(operation)(lambda context: lambda a, b: _kind_of(a, b) if (a, b) in pairs else None)
        lower_builtin(operation, _LanesType, _LanesType)(generate)
        lower_builtin(operation, _LanesType, types.Number)(generate)
        lower_builtin(operation, types.Number, _LanesType)(generate)


_define((operator.add, operator.iadd), _add)
_define((operator.sub, operator.isub), _subtract)
_define((operator.mul,), _multiply)
_define((operator.truediv,), _divide)
