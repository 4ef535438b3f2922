/* The Python side of the kernel: it checks sizes, finds memory, and loops over the batch without
 * the GIL. compiled.py gives it contiguous arrays of one dtype, and room for the results. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes)
#endif

#undef MIN
#undef MAX
#include "vectors.h"
#include "product.h"
#include "qr.h"
#include "lanczos.h"
#include "site.h"
#include "threads.h"
#include "blocks.h"
#include "block_site.h"
#include "block_factors.h"

#define SHAPE "(nnnnnnnnnn)"
#define SHAPE_OF(s)                                                                     \
    &s.batch, &s.parts, &s.ancilla, &s.physical, &s.bra, &s.channels, &s.left, &s.next_bra, \
        &s.next_channels, &s.right

/* What one call holds. */
typedef struct {
    Py_buffer arrays[9];
    void *memory;
} Call;

static PyObject *finish(Call *call) {
    for (int n = 0; n < 9; n++) PyBuffer_Release(call->arrays + n);
    free(call->memory);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static bool require(bool condition) {
    if (!condition) PyErr_SetString(PyExc_ValueError, "the kernel's arrays don't fit each other");
    return condition;
}

static size_t reals_in(const Py_buffer *array) { return array->len / REAL_BYTES; }

static bool holds(const Py_buffer *array, Shape s, size_t numbers) {
    return require(numbers && s.batch && reals_in(array) == s.batch * numbers * s.parts);
}

static real *member(const Py_buffer *array, Shape s, size_t index) {
    return (real *)array->buf + index * (reals_in(array) / s.batch);
}

/* One allocation, cut into pieces that each start a line of the cache. */
static bool allocate(Call *call, int count, const size_t *bytes, void **pieces) {
    size_t total = 0;
    for (int n = 0; n < count; n++) total += bytes[n] / 64 * 64 + 128;
    if (!(call->memory = malloc(total + 64))) return PyErr_NoMemory();
    char *next = (char *)call->memory + (64 - (uintptr_t)call->memory % 64);
    for (int n = 0; n < count; next += bytes[n++] / 64 * 64 + 128) {
        pieces[n] = next;
        ASAN_POISON_MEMORY_REGION(next + bytes[n], 128 - bytes[n] % 64);
    }
    return true;
}

/* A real matrix may act on complex states. */
static bool read_sparse(const Py_buffer *dense, Shape s, size_t rows, size_t columns, Entry *room,
                        Sparse *matrix) {
    size_t parts = reals_in(dense) == rows * columns ? 1 : s.parts;
    if (!require(rows && columns && reals_in(dense) == rows * columns * parts)) return false;
    *matrix = sparse(dense->buf, rows, columns, parts, room);
    return true;
}

/* All calls start with the arrays (behind, tensor, matrix, environment, isometry or bra).
 * An empty matrix is the identity on every channel. */
static bool prepare(Call *call, Shape s, size_t vectors, size_t joint_entries, Site *site) {
    const Py_buffer *a = call->arrays;
    size_t rows = s.physical * s.next_channels, columns = s.channels * s.physical;
    size_t centre = centre_rows(s) * s.next_bra, number = s.parts * REAL_BYTES;
    size_t entries = a[2].len ? rows * columns : rows;
    size_t bytes[] = {
        (entries + joint_entries) * s.parts * sizeof(Entry),
        s.next_channels * s.right * s.next_bra * number,
        s.bra * columns * s.right * number,
        centre_rows(s) * s.next_channels * s.right * number,
        centre * number,
        qr_scratch(s.parts, centre_rows(s), s.next_bra) * REAL_BYTES,
        vectors * centre * number,
    };
    void *p[7];
    if (!(require(s.parts == 1 || s.parts == 2) && holds(a, s, s.bra * s.channels * s.left) &&
          holds(a + 1, s, s.ancilla * s.left * s.physical * s.right) &&
          holds(a + 3, s, s.next_bra * s.next_channels * s.right) && holds(a + 4, s, centre) &&
          allocate(call, 7, bytes, p)))
        return false;
    *site = (Site){s, {p[0], rows, rows, columns}, NULL, p[1], p[2], p[3], p[4], p[5], p[6]};
    if (a[2].len) return read_sparse(a + 2, s, rows, columns, p[0], &site->matrix);
    for (size_t row = 0; row < rows; row++)
        site->matrix.entries[row] = (Entry){row % s.channels * s.physical + row / s.channels, 1, false, true};
    return require(rows == columns);
}

static PyObject *extend_batch(PyObject *Py_UNUSED(self), PyObject *arguments) {
    Call call = {0};
    Py_buffer *a = call.arrays;
    Shape s;
    Site site;
    if (!PyArg_ParseTuple(arguments, SHAPE "y*y*y*w*y*", SHAPE_OF(s), a, a + 1, a + 2, a + 3, a + 4))
        return NULL;
    if (!prepare(&call, s, 0, 0, &site)) return finish(&call);
    Py_BEGIN_ALLOW_THREADS
    for (size_t n = 0; n < s.batch; n++) {
        site.behind = member(a, s, n);
        absorb(&site, member(a + 1, s, n));
        close_with(&site, member(a + 4, s, n), member(a + 3, s, n));
    }
    Py_END_ALLOW_THREADS
    return finish(&call);
}

/* Then (far environment, joint), and that environment's channels. The joint may be empty. */
static PyObject *fit_batch(PyObject *Py_UNUSED(self), PyObject *arguments) {
    Call call = {0};
    Py_buffer *a = call.arrays;
    Shape s;
    Site site;
    Sparse joint = {0};
    size_t channels;
    if (!PyArg_ParseTuple(arguments, SHAPE "y*y*y*w*w*y*y*n", SHAPE_OF(s), a, a + 1, a + 2, a + 3,
                          a + 4, a + 5, a + 6, &channels))
        return NULL;
    if (!(require(s.next_bra <= centre_rows(s) && (a[6].len || channels == s.next_channels)) &&
          holds(a + 5, s, s.next_bra * channels * s.right) &&
          prepare(&call, s, 0, s.next_channels * channels, &site) &&
          (!a[6].len || read_sparse(a + 6, s, s.next_channels, channels,
                                    site.matrix.entries + site.matrix.count, &joint))))
        return finish(&call);
    Py_BEGIN_ALLOW_THREADS
    for (size_t n = 0; n < s.batch; n++) {
        site.behind = member(a, s, n);
        if (joint.count) look_ahead(&site, joint, member(a + 5, s, n));
        else look_back(&site, member(a + 5, s, n));
        fit(&site, member(a + 1, s, n), member(a + 4, s, n), member(a + 3, s, n));
    }
    Py_END_ALLOW_THREADS
    return finish(&call);
}

/* Then (far environment, carry, next carry, growth), the site's τ, the bond's, and the tolerance. */
static PyObject *evolve_batch(PyObject *Py_UNUSED(self), PyObject *arguments) {
    Call call = {0};
    Py_buffer *a = call.arrays;
    Shape s;
    Site site;
    Py_complex forward, back;
    double tolerance;
    if (!PyArg_ParseTuple(arguments, SHAPE "y*y*y*w*w*y*y*w*w*DDd", SHAPE_OF(s), a, a + 1, a + 2,
                          a + 3, a + 4, a + 5, a + 6, a + 7, a + 8, &forward, &back, &tolerance))
        return NULL;
    if (!(require(s.bra == s.left && s.next_bra == s.right && s.right <= centre_rows(s)) &&
          require(s.parts == 2 || !(forward.imag || back.imag)) &&
          require((size_t)a[8].len == s.batch * sizeof(double)) &&
          holds(a + 5, s, s.right * s.next_channels * s.right) &&
          holds(a + 6, s, s.left * s.left) && holds(a + 7, s, s.right * s.right) &&
          prepare(&call, s, MOST_VECTORS + 1, 0, &site)))
        return finish(&call);
    Steps steps = {forward.real + I * forward.imag, back.real + I * back.imag, tolerance};
    Py_BEGIN_ALLOW_THREADS
    for (size_t n = 0; n < s.batch; n++) {
        site.behind = member(a, s, n);
        look_back(&site, member(a + 5, s, n));
        ((double *)a[8].buf)[n] = evolve(site, steps, member(a + 6, s, n), member(a + 1, s, n),
                                         member(a + 4, s, n), member(a + 7, s, n), member(a + 3, s, n));
    }
    Py_END_ALLOW_THREADS
    return finish(&call);
}

static PyObject *qr_batch(PyObject *Py_UNUSED(self), PyObject *arguments) {
    Call call = {0};
    Py_buffer *a = call.arrays;
    Shape s = {0};
    size_t rows, columns;
    void *work = NULL;
    if (!PyArg_ParseTuple(arguments, "nnnny*w*w*", &s.batch, &s.parts, &rows, &columns, a, a + 1, a + 2))
        return NULL;
    size_t rank = MIN(rows, columns), bytes = qr_scratch(s.parts, rows, columns) * REAL_BYTES;
    if (!(require(s.parts == 1 || s.parts == 2) && holds(a, s, rows * columns) &&
          holds(a + 1, s, rows * rank) && holds(a + 2, s, rank * columns) &&
          allocate(&call, 1, &bytes, &work)))
        return finish(&call);
    Py_BEGIN_ALLOW_THREADS
    for (size_t n = 0; n < s.batch; n++)
        qr(s.parts, rows, columns, member(a, s, n), member(a + 1, s, n), member(a + 2, s, n), work);
    Py_END_ALLOW_THREADS
    return finish(&call);
}

#include "block_calls.h"

/* Asked of the baseline build, which runs anywhere. */
static PyObject *best_instructions(PyObject *Py_UNUSED(self), PyObject *Py_UNUSED(none)) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) return PyUnicode_FromString("avx512");
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return PyUnicode_FromString("avx2");
#endif
    return PyUnicode_FromString("baseline");
}

static PyMethodDef methods[] = {
    {"extend", extend_batch, METH_VARARGS, NULL},
    {"fit", fit_batch, METH_VARARGS, NULL},
    {"evolve", evolve_batch, METH_VARARGS, NULL},
    {"qr", qr_batch, METH_VARARGS, NULL},
    {"hire_crew", hire_crew, METH_O, NULL},
    {"dismiss_crew", dismiss_crew, METH_O, NULL},
    {"contract_blocks", contract_blocks, METH_VARARGS, NULL},
    {"copy_blocks", copy_blocks_call, METH_VARARGS, NULL},
    {"size_of_blocks", size_of_blocks, METH_VARARGS, NULL},
    {"scale_blocks", scale_blocks, METH_VARARGS, NULL},
    {"multiply_blocks", multiply_blocks, METH_VARARGS, NULL},
    {"factorize_blocks", factorize_blocks, METH_VARARGS, NULL},
    {"best_instructions", best_instructions, METH_NOARGS, NULL},
    {0},
};

#define JOIN(a, b) a##b
#define INITIALIZER(name) JOIN(PyInit_, name)

PyMODINIT_FUNC INITIALIZER(NAME)(void) {
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "kernel", .m_methods = methods};
    return PyModuleDef_Init(&module);
}
