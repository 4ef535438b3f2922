/* Arrays of reals, in the compiler's own vector types. A complex number is two reals, as in NumPy,
 * so `parts` is 1 or 2 throughout, and one routine serves both. setup.py compiles all of this once
 * for each precision (REAL_BYTES) and each instruction set. */

#if REAL_BYTES == 4
typedef float real;
typedef int32_t lane;
#else
typedef double real;
typedef int64_t lane;
#endif

#if defined(VECTOR_BYTES) /* the tests choose one, to try every width on any processor */
#elif defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16 /* NEON and SSE2 */
#endif

#define LANES (VECTOR_BYTES / REAL_BYTES)
#if LANES == 2
#define EACH_PAIR(f) f(0)
#elif LANES == 4
#define EACH_PAIR(f) f(0), f(2)
#elif LANES == 8
#define EACH_PAIR(f) f(0), f(2), f(4), f(6)
#else
#define EACH_PAIR(f) f(0), f(2), f(4), f(6), f(8), f(10), f(12), f(14)
#endif
#define SWAPPED(n) n + 1, n
#define SIGNS(n) -1, 1

typedef real vector __attribute__((vector_size(VECTOR_BYTES), aligned(REAL_BYTES), may_alias));
typedef lane lanes __attribute__((vector_size(VECTOR_BYTES)));

/* For functions whose sizes are constants where they are called, so that their loops unroll. */
#define UNROLLED static inline __attribute__((always_inline))
#ifdef __SANITIZE_ADDRESS__ /* the checks hide a loop's count from the compiler */
#define UNROLL
#else
#define UNROLL _Pragma("GCC unroll 8")
#endif
#define APART static __attribute__((noinline)) /* with all registers to itself */
#define AT(pointer) (*(vector *)(pointer))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

UNROLLED vector times_i(vector v) {
#ifdef __clang__
    return __builtin_shufflevector(v, v, EACH_PAIR(SWAPPED)) * (vector){EACH_PAIR(SIGNS)};
#else
    return __builtin_shuffle(v, (lanes){EACH_PAIR(SWAPPED)}) * (vector){EACH_PAIR(SIGNS)};
#endif
}

static inline size_t whole_vectors(size_t reals) { return (reals + LANES - 1) / LANES * LANES; }

/* to = factor * from, or += with `add`. They may be the same array. */
UNROLLED void scaled(real *to, real factor, const real *from, size_t reals, bool add) {
    size_t n = 0;
    for (; n + LANES <= reals; n += LANES) {
        if (add) AT(to + n) += factor * AT(from + n);
        else AT(to + n) = factor * AT(from + n);
    }
    for (; n < reals; n++) to[n] = add ? to[n] + factor * from[n] : factor * from[n];
}

/* to += i * factor * from, for complex numbers. */
UNROLLED void add_turned(real *to, real factor, const real *from, size_t reals) {
    size_t n = 0;
    for (; n + LANES <= reals; n += LANES) AT(to + n) += factor * times_i(AT(from + n));
    for (; n < reals; n += 2) {
        to[n] -= factor * from[n + 1];
        to[n + 1] += factor * from[n];
    }
}

static void conjugate(real *x, size_t reals) {
    size_t n = 0;
    for (; n + LANES <= reals; n += LANES) AT(x + n) *= -(vector){EACH_PAIR(SIGNS)};
    for (; n < reals; n += 2) x[n + 1] *= -1;
}

/* The real part of <x|y>. */
APART double dot(const real *x, const real *y, size_t reals) {
    vector sums[4] = {{0}};
    double total = 0;
    size_t n = 0;
    for (; n + 4 * LANES <= reals; n += 4 * LANES)
        UNROLL for (int v = 0; v < 4; v++) sums[v] += AT(x + n + v * LANES) * AT(y + n + v * LANES);
    for (; n < reals; n++) total += (double)x[n] * y[n];
    vector sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (int l = 0; l < LANES; l++) total += sum[l];
    return total;
}
