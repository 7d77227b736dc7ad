"""Linear algebra by random projection: an approximate matrix product, and a truncated singular value decomposition."""

import bisect
import contextlib
import math

import numpy as np

from nearenough.checks import choice, integer, is_sparse
from nearenough.errors import InputError
from nearenough.projections.base import BLOCK_VALUES, random_signs
from nearenough.projections.inputs import Matrix, checked_seed, finite, fraction, matrix_of
from nearenough.types import Array, Doubles

__all__ = ["approximate_product", "low_rank"]


def approximate_product(
    a: object, b: object, *, epsilon: float = 0.1, delta: float = 0.01, seed: int = 0, method: str = "sample"
) -> Array:
    """a.T @ b, dense, with a Frobenius error of at most epsilon |a|_F |b|_F, with probability 1 - delta.

    It is (S a).T @ (S b) for a random S of few rows, which "sample" picks by the rows' lengths, and "sparse" and
    "gaussian" draw without looking. Where S would need as many rows as `a` has, the product is exact.
    """
    left, right = matrix_of(a, "a"), matrix_of(b, "b")
    if left.shape[0] != right.shape[0]:
        raise InputError(f"a.T @ b needs as many rows in b as in a; got the shapes {left.shape} and {right.shape}")
    epsilon, delta = fraction("epsilon", epsilon), fraction("delta", delta)
    size_for, shrink = _METHODS[choice("method", method, list(_METHODS))]
    random = np.random.default_rng(checked_seed(seed))
    left, left_exponent = _moderate(left, "a")
    right, right_exponent = (left, left_exponent) if b is a else _moderate(right, "b")
    dtype = np.result_type(left.dtype, right.dtype)

    if (size := size_for(epsilon, delta)) < left.shape[0] - 1:
        left, right = shrink(left, right, math.ceil(size), random)
    product = left.T @ right
    with np.errstate(over="ignore"):
        dense = np.asarray(product.toarray() if is_sparse(product) else product, dtype)
        result: Array = np.ldexp(dense, left_exponent + right_exponent)
    if not np.isfinite(result).all():
        raise InputError(f"a.T @ b does not fit {dtype}; scale a or b down")
    return result


def _sample_size(epsilon: float, delta: float) -> float:
    """Each of the k terms has norm W / k, where W = sum |a_i| |b_i| <= |a|_F |b|_F. So the error has a mean of at most
    W / sqrt(k), and by McDiarmid's inequality exceeds that by t with probability at most exp(-k t^2 / (2 W^2)).
    """
    return (1 + math.sqrt(-2 * math.log(delta))) ** 2 / epsilon / epsilon


def _sample(a: Matrix, b: Matrix, size: int, random: np.random.Generator) -> tuple[Matrix, Matrix]:
    """Rows drawn with probability proportional to |a_i| |b_i| (Drineas, Kannan and Mahoney, 2006)."""
    weights = _row_lengths(a) ** 2 if b is a else _row_lengths(a) * _row_lengths(b)
    if not weights.any():
        return a[:0], b[:0]
    chances = weights / weights.sum()
    rows, times = np.unique(random.choice(len(chances), size, p=chances), return_counts=True)
    scales = np.sqrt(times / (size * chances[rows]))[:, None]
    return a[rows] * scales.astype(a.dtype), b[rows] * scales.astype(b.dtype)


def _row_lengths(matrix: Matrix) -> Doubles:
    squares = matrix.multiply(matrix).sum(axis=1) if is_sparse(matrix) else np.einsum("ij,ij->i", matrix, matrix)
    return np.sqrt(np.asarray(squares, np.float64))


def _sparse_size(epsilon: float, delta: float) -> float:
    """The squared error has a mean of at most (2 / k) |a|_F^2 |b|_F^2; then Markov's inequality."""
    return 2 / epsilon / epsilon / delta


def _sparse(a: Matrix, b: Matrix, size: int, random: np.random.Generator) -> tuple[Matrix, Matrix]:
    """The sparse transform with one non-zero a column: each row is added to one of `size`, with a random sign."""
    from scipy.sparse import csr_array

    count = a.shape[0]
    s = csr_array((random_signs(random, count), (random.integers(0, size, count), np.arange(count))), (size, count))
    return s @ a, s @ b


def _gaussian_size(epsilon: float, delta: float) -> float:
    """The least k with E (|Sx|^2 - 1)^l <= epsilon^l delta for a unit x and some even l.

    As 4 <x, y> = |x + y|^2 - |x - y|^2, the error of an inner product of unit vectors has no larger l-th moment;
    Minkowski's inequality carries that to the whole product, and Markov's ends the proof.
    """

    def enough(k: int) -> bool:
        # The central moments of chi-squared obey m[n+1] = 2 n (m[n] + k m[n-1]); here they are in units of epsilon k.
        before, moment = 1.0, 0.0
        for n in range(1, 8 - 4 * math.floor(math.log(delta))):
            before, moment = moment, 2 * n * (moment + before / epsilon) / (epsilon * k)
            if n % 2 and moment <= delta:
                return True
        return False

    return 1 + bisect.bisect_left(range(1, 2**62), True, key=enough)


def _gaussian(a: Matrix, b: Matrix, size: int, random: np.random.Generator) -> tuple[Matrix, Matrix]:
    """S is drawn a block of columns at a time, and never held whole."""
    left, right = np.zeros((size, a.shape[1]), a.dtype), np.zeros((size, b.shape[1]), b.dtype)
    step = max(1, BLOCK_VALUES // size)
    for start in range(0, a.shape[0], step):
        s = random.standard_normal((size, min(step, a.shape[0] - start)), np.float32)
        left += s @ a[start : start + step]
        right += s @ b[start : start + step]
    return left / size, right


_METHODS = {
    "sample": (_sample_size, _sample),
    "sparse": (_sparse_size, _sparse),
    "gaussian": (_gaussian_size, _gaussian),
}


def low_rank(
    a: object, rank: int, *, seed: int = 0, oversample: int = 10, iterations: int = 3
) -> tuple[Array, Doubles, Array]:
    """(u, s, vt) with `a` close to (u * s) @ vt: a random projection, then the SVD of the small result.

    The columns of u and the rows of vt are orthonormal whatever the rank of `a`, and s descends. u and vt are float32
    if `a` is; s is float64, as it may exceed every entry of `a`. The projection has `oversample` spare dimensions.
    Each of the `iterations` costs two passes over `a`, and helps where the singular values fall slowly.
    """
    matrix = matrix_of(a, "a")
    rank = integer(f"rank (of a {matrix.shape[0]} x {matrix.shape[1]} matrix)", rank, most=min(matrix.shape))
    width = min(rank + integer("oversample", oversample, least=0), *matrix.shape)
    iterations = integer("iterations", iterations, least=0)
    random = np.random.default_rng(checked_seed(seed))
    matrix, exponent = _moderate(matrix, "a")

    wide = matrix.shape[0] < matrix.shape[1]
    tall = matrix.T if wide else matrix  # the iteration keeps its basis on the short side
    basis = random.standard_normal((tall.shape[1], width), matrix.dtype)
    for _ in range(iterations):
        basis = _conditioned(tall.T @ (tall @ basis))
    span = _conditioned(_conditioned(tall @ basis))
    right, s, turn = np.linalg.svd(tall.T @ span, full_matrices=False)
    left, right = span @ turn[:rank].T, right[:, :rank]
    u, v = (right, left) if wide else (left, right)

    # Singular vectors are fixed only up to a sign: make the largest entry of each row of vt positive.
    signs = np.sign(v[np.abs(v).argmax(axis=0), np.arange(rank)])
    return u * signs, np.ldexp(s[:rank].astype(np.float64), exponent), np.ascontiguousarray((v * signs).T)


def _moderate(matrix: Matrix, name: str) -> tuple[Matrix, int]:
    """(m, e) with matrix = m * 2^e, such that products of m's entries neither overflow nor vanish."""
    narrow = matrix.dtype.kind == "f" and matrix.dtype.itemsize <= 4
    if matrix.dtype not in (np.float32, np.float64):
        matrix = finite(matrix, name, np.float32 if narrow else np.float64)
    values = matrix.data if is_sparse(matrix) else matrix
    largest = max(float(values.max(initial=0)), -float(values.min(initial=0)))
    if not math.isfinite(largest):
        finite(matrix, name, matrix.dtype.type)
    exponent = math.frexp(largest)[1]
    if abs(exponent) <= 24:
        return matrix, 0
    matrix = matrix.copy()
    values = matrix.data if is_sparse(matrix) else matrix
    np.ldexp(values, -exponent, out=values)
    return matrix, exponent


def _conditioned(columns: Array) -> Array:
    """Nearly orthonormal columns that span `columns`; orthonormal, if applied twice.

    Cholesky QR is several times as fast as Householder's, but squares the condition number.
    """
    wide = columns.astype(np.float64, copy=False)
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(over="ignore"):
        factor = np.linalg.cholesky(wide.T @ wide)
        inverse = np.linalg.inv(factor)
        if np.linalg.norm(factor) * np.linalg.norm(inverse) < 1e7:
            return np.asarray(wide @ inverse.T, columns.dtype)
    return np.asarray(np.linalg.qr(wide)[0], columns.dtype)
