"""Weighted sums of a matrix's rows: the inner loop of the filter's algebra.

The rows are a few dozen numbers long. At that length a loop that the compiler vectorises spends
most of its time on its ragged end, and a BLAS call on its overhead. So the rows are padded to whole
vectors, and the sums are kept in vector registers.
"""

import importlib
from typing import Any

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import primitive, routine

LANES = 8
_MOST_VECTORS = 6
"""With AVX2 their sums take 12 of the 16 registers."""


@routine
def padded(rows: int, columns: int) -> Floats:
    """Zeros, with each row widened to whole vectors and starting on a cache line."""
    width = (columns + LANES - 1) // LANES * LANES
    room = np.zeros(rows * width + LANES)
    skip = -np.int64(room.ctypes.data // 8) % LANES
    return room[skip : skip + rows * width].reshape(rows, width)


def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    ir = importlib.import_module("llvmlite.ir")
    out, weights, rows = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3)
    )
    whole = ir.IntType(64)
    first, after, left, right = arguments[4:]
    steps = [
        builder.ashr(builder.extract_value(array.strides, 0), whole(3)) for array in (weights, rows)
    ]
    left = builder.and_(left, whole(-LANES))
    builder.call(
        _machine_function(ir, builder.module),
        [
            builder.gep(out.data, [left]),
            arguments[1],
            builder.gep(weights.data, [builder.mul(first, steps[0])]),
            builder.gep(rows.data, [builder.add(builder.mul(first, steps[1]), left)]),
            *steps,
            builder.sub(after, first),
            builder.sub(right, left),
        ],
    )
    return context.get_dummy_value()


@primitive(_lower)
def add_rows(
    out: Floats,
    scale: float,
    weights: Floats,
    rows: Floats,
    first: int,
    after: int,
    left: int,
    right: int,
) -> None:
    """out += scale × Σ weights[k] × rows[k], for k from `first` to before `after`.

    It covers the columns from `left` to before `right`, widened to whole vectors, so `rows` must
    be `padded` and `out` must be a row of such a matrix.
    """
    span = slice(left // LANES * LANES, (right + LANES - 1) // LANES * LANES)
    out[span] += scale * (weights[first:after] @ rows[first:after, span])


def _machine_function(ir: Any, module: Any) -> Any:
    """It takes up to `_MOST_VECTORS` of the columns, and calls itself for the rest."""
    name = "ekfpod_add_rows"
    if name in module.globals:
        return module.globals[name]
    real, whole = ir.DoubleType(), ir.IntType(64)
    address = real.as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [address, real, address, address, *[whole] * 4])
    function = ir.Function(module, kind, name)
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    out, scale, weights, rows, weight_step, row_step, count, width = function.args
    code = ir.IRBuilder(function.append_basic_block())
    with code.if_then(code.icmp_signed("<=", count, whole(0))):
        code.ret_void()
    for vectors in range(_MOST_VECTORS, 0, -1):
        with code.if_then(code.icmp_signed(">", width, whole(LANES * (vectors - 1)))):
            _emit_sums(ir, code, vectors)
            if vectors == _MOST_VECTORS:
                done = whole(LANES * vectors)
                rest = code.gep(out, [done]), scale, weights, code.gep(rows, [done])
                code.call(function, [*rest, weight_step, row_step, count, code.sub(width, done)])
            code.ret_void()
    code.ret_void()
    return function


def _emit_sums(ir: Any, code: Any, vectors: int) -> None:
    out, scale, weights, rows, weight_step, row_step, count, _ = code.function.args
    whole, vector = ir.IntType(64), ir.VectorType(ir.DoubleType(), LANES)

    def spread(value: Any) -> Any:
        one = code.insert_element(vector(None), value, ir.IntType(32)(0))
        return code.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))

    def at(start: Any, index: int) -> Any:
        return code.bitcast(code.gep(start, [whole(LANES * index)]), vector.as_pointer())

    def fused(a: Any, b: Any, c: Any) -> Any:
        return code.fadd(code.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    before, loop, end = code.block, code.append_basic_block(), code.append_basic_block()
    code.branch(loop)
    code.position_at_end(loop)
    k, sums = code.phi(whole), [code.phi(vector) for _ in range(vectors)]
    weight = spread(code.load(code.gep(weights, [code.mul(k, weight_step)])))
    row = code.gep(rows, [code.mul(k, row_step)])
    added = [fused(weight, code.load(at(row, i), align=8), sums[i]) for i in range(vectors)]
    following = code.add(k, whole(1))
    for phi, value in zip([k, *sums], [following, *added], strict=True):
        phi.add_incoming(phi.type(None), before)
        phi.add_incoming(value, loop)
    code.cbranch(code.icmp_signed("<", following, count), loop, end)
    code.position_at_end(end)
    for i in range(vectors):
        total = fused(spread(scale), added[i], code.load(at(out, i), align=8))
        code.store(total, at(out, i), align=8)
