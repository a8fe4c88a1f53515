"""Short vectors of single precision within kernels, where the compiler would not find them itself.

They are LLVM's own, so they compile for any processor. Indices count floats, and are not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, models, register_model

FLOAT, INDEX = ir.FloatType(), ir.IntType(32)
MAY_FUSE = ["contract"]


class Floats(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"Floats({size})")


@register_model(Floats)
class _FloatsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Floats) -> None:
        super().__init__(manager, kind, ir.VectorType(FLOAT, kind.size))


def _pointer(context: Any, builder: Any, signature: Any, values: Any, size: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), ir.VectorType(FLOAT, size).as_pointer())


def _loader(size: int) -> Any:
    def load(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, values, size), align=4)

        return Floats(size)(array, types.intp), generate

    return intrinsic(load)


def _repeater(size: int) -> Any:
    def repeat(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            blank = ir.Constant(ir.VectorType(FLOAT, size), ir.Undefined)
            first = builder.insert_element(blank, values[0], INDEX(0))
            return builder.shuffle_vector(first, blank, ir.VectorType(INDEX, size)([0] * size))

        return Floats(size)(types.float32), generate

    return intrinsic(repeat)


def _store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _pointer(context, builder, signature, values, vector.size)
        builder.store(values[2], place, align=4)

    return types.void(array, types.intp, vector), generate


def _of_two(operation: str) -> Any:
    def apply(typing: Any, one: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, operation)(*values, flags=MAY_FUSE)

        return one(one, other), generate

    return intrinsic(apply)


def _shuffler(*order: int) -> Any:
    """Picks these places from two vectors laid end to end."""

    def shuffle(typing: Any, one: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.shuffle_vector(*values, ir.VectorType(INDEX, len(order))(list(order)))

        return Floats(len(order))(one, other), generate

    return intrinsic(shuffle)


joined = _shuffler(*range(8))
low_half, high_half = _shuffler(0, 1, 2, 3), _shuffler(4, 5, 6, 7)
evens, odds = _shuffler(0, 2, 8, 10, 4, 6, 12, 14), _shuffler(1, 3, 9, 11, 5, 7, 13, 15)
"""Within each half of two vectors of 8."""
load8: Callable[..., Any] = _loader(8)
repeat8: Callable[..., Any] = _repeater(8)
load4: Callable[..., Any] = _loader(4)
load16: Callable[..., Any] = _loader(16)
repeat4: Callable[..., Any] = _repeater(4)
repeat16: Callable[..., Any] = _repeater(16)
store: Any = intrinsic(_store)
plus, minus, times = _of_two("fadd"), _of_two("fsub"), _of_two("fmul")
