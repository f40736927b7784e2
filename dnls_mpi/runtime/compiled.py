"""How loops are compiled, and how compiled code calls C functions."""

import hashlib
import operator
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
from llvmlite import binding, ir
from numba.extending import intrinsic

from dnls_mpi.runtime.arrays import Complex
from dnls_mpi.runtime.cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])


def _fingerprint() -> str:
    """A digest of the compiler, the processor and every file that holds compiled code.

    Numba notices a change in a function's own file only, not in the files of what it calls.
    """
    package = Path(__file__).parent.parent
    target = f"{package} {sys.version} {numba.__version__} {binding.get_host_cpu_name()}"
    texts = (path.read_bytes() for path in sorted(package.glob("*/*.py")))
    kernels = b"".join(text for text in texts if b"kernel\ndef " in text)
    return hashlib.sha256(target.encode() + kernels).hexdigest()[:16]


CACHE = cache_folder(f"numba/{_fingerprint()}")


def kernel(function: F, inline: bool = False) -> F:
    """Compile a function without Numba's memory manager, so that it cannot allocate.

    Sums may be reordered, which lets loops vectorise, but NaN and infinity keep their meaning.
    """
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(CACHE)
    try:
        compiler = numba.njit(
            cache=CACHE is not None,
            nogil=True,
            error_model="numpy",
            fastmath={"contract", "reassoc", "nsz"},
            no_cfunc_wrapper=True,
            forceinline=inline,
            no_cpython_wrapper=inline,
            _nrt=False,
        )
        return cast(F, compiler(function))
    finally:
        numba.config.CACHE_DIR = usual


def inlined_kernel(function: F) -> F:
    """A kernel that becomes part of its callers, since passing a grid copies some 300 numbers."""
    return kernel(function, inline=True)


if TYPE_CHECKING:

    def call(function: int, first: int, second: int, third: int, fourth: int) -> None: ...

    def row(rows: Complex, index: int) -> Complex: ...

    def stream(array: Complex, index: int, value: complex) -> None: ...

else:

    @intrinsic
    def call(context, function, first, second, third, fourth):
        """Call the C function `void f(void*, void*, void*)` at an address, in compiled code.

        Addresses are plain integers given at run time, so the caller can be cached.
        """

        def generate(context, builder, signature, arguments):
            pointer = ir.IntType(8).as_pointer()
            kind = ir.FunctionType(ir.VoidType(), [pointer] * 4).as_pointer()
            target = builder.inttoptr(arguments[0], kind)
            builder.call(target, [builder.inttoptr(value, pointer) for value in arguments[1:]])

        return numba.void(*[numba.intp] * 5), generate

    @intrinsic
    def row(context, rows, index):
        """`rows[index]`, for a loop that uses several rows of one array.

        Given two rows at an unknown distance, LLVM guards its vector loop with a test for overlap
        that also compares real with imaginary parts. It always fails, and the scalar loop runs, at
        a third of the speed. Passing the address through empty assembly hides the common origin.
        """
        one_row = rows.copy(ndim=1)

        def generate(context, builder, signature, arguments):
            getitem = context.get_function(operator.getitem, signature)
            view = context.make_array(one_row)(context, builder, getitem(builder, arguments))
            same = ir.FunctionType(view.data.type, [view.data.type])
            view.data = builder.asm(same, "", "=r,0", [view.data], side_effect=False)
            return view._getvalue()

        return one_row(rows, numba.intp), generate

    @intrinsic
    def stream(context, array, index, value):
        """`array[index] = value`, written past the cache, which saves reading the old content."""

        def generate(context, builder, signature, arguments):
            pair = ir.VectorType(ir.DoubleType(), 2)
            number = context.make_complex(builder, value, arguments[2])
            both = pair(ir.Undefined)
            for lane, part in enumerate((number.real, number.imag)):
                both = builder.insert_element(both, part, ir.IntType(32)(lane))
            start = context.make_array(array)(context, builder, arguments[0]).data
            place = builder.bitcast(builder.gep(start, [arguments[1]]), pair.as_pointer())
            hint = builder.module.add_metadata([ir.IntType(32)(1)])
            builder.store(both, place, align=16).set_metadata("nontemporal", hint)

        return numba.void(array, numba.intp, value), generate


@kernel
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def scaled(factor: float, z: complex) -> complex:
    """`factor * z` in two multiplications; Numba would make `factor` complex and take four."""
    return complex(factor * z.real, factor * z.imag)


@kernel
def times_i(z: complex) -> complex:
    return complex(-z.imag, z.real)


@kernel
def masked(keep: bool, z: complex) -> complex:
    """`z` or 0. As a function, it has `z` computed either way, so that a loop does not branch."""
    return z if keep else 0j
