/* The Python side of the block-sparse kernel. Charges, sizes and terms are arrays of 64-bit integers. */

#define MOST_ARRAYS 20

typedef struct {
    Py_buffer arrays[MOST_ARRAYS];
    Arena arena;
} BlockCall;

static PyObject *finish_blocks(BlockCall *call, double result) {
    for (int n = 0; n < MOST_ARRAYS; n++) PyBuffer_Release(call->arrays + n);
    release(&call->arena);
    if (call->arena.failed) return PyErr_NoMemory();
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(result);
}

static void free_crew(PyObject *capsule) {
    Crew *crew = PyCapsule_GetPointer(capsule, "crew");
    dismiss(crew);
    free(crew);
}

/* Returns a capsule. Only one call at a time may use it. */
static PyObject *hire_crew(PyObject *Py_UNUSED(self), PyObject *count) {
    size_t threads = PyLong_AsSize_t(count);
    if (PyErr_Occurred()) return NULL;
    Crew *crew = calloc(1, sizeof *crew);
    if (!crew) return PyErr_NoMemory();
    PyObject *capsule = PyCapsule_New(crew, "crew", free_crew);
    if (capsule) hire(crew, threads);
    else free(crew);
    return capsule;
}

static PyObject *dismiss_crew(PyObject *Py_UNUSED(self), PyObject *capsule) {
    Crew *crew = PyCapsule_GetPointer(capsule, "crew");
    if (!crew) return NULL;
    dismiss(crew);
    Py_RETURN_NONE;
}

/* From such a capsule, or None. */
static int read_crew(PyObject *given, Crew **crew) {
    *crew = given == Py_None ? NULL : PyCapsule_GetPointer(given, "crew");
    return *crew || given == Py_None;
}

static Leg middle_leg(const Py_buffer *charges) {
    return (Leg){charges->len / sizeof(int64_t), charges->buf, NULL};
}

/* From two arrays, of charges and of sizes. */
static bool read_bond(const Py_buffer *arrays, Leg *bond) {
    *bond = middle_leg(arrays);
    bond->sizes = arrays[1].buf;
    bool is_sound = arrays[0].len == arrays[1].len;
    for (size_t n = 0; is_sound && n < bond->count; n++)
        is_sound = bond->sizes[n] >= 0 && (!n || bond->charges[n - 1] < bond->charges[n]);
    return require(is_sound);
}

static bool fills(const Py_buffer *array, const Layout *layout, size_t parts) {
    return require((parts == 1 || parts == 2) && reals_in(array) == layout->starts[layout->right.count] * parts);
}

static bool read_terms(const Py_buffer *arrays, Plan *plan) {
    plan->terms = arrays[0].buf, plan->values = arrays[1].buf;
    plan->term_count = arrays[0].len / sizeof(Term);
    bool is_sound = (size_t)arrays[1].len == 2 * plan->term_count * sizeof(double);
    for (size_t n = 0; is_sound && n < plan->term_count; n++) {
        Term term = plan->terms[n];
        is_sound = (size_t)term.out < plan->ket.middle.count && (size_t)term.in < plan->ket.middle.count &&
                   (size_t)term.channel < plan->behind.middle.count &&
                   (size_t)term.next_channel < plan->ahead.middle.count &&
                   (plan->parts == 2 || !plan->values[2 * n + 1]);
    }
    return require(is_sound);
}

enum { ON_SITE, EXTEND, EXPONENTIAL };

/* The arrays: the ket's and the bra's left bonds, and their right bonds; the charges of the levels,
 * the channels and the next channels; the terms and their values; the data of the environment behind,
 * the ket, and the bra or the environment ahead; and the result. Returns the growth of the log norm. */
static PyObject *contract_blocks(PyObject *Py_UNUSED(self), PyObject *arguments) {
    BlockCall call = {0};
    Py_buffer *a = call.arrays;
    Arena *arena = &call.arena;
    Plan plan = {0};
    int kind;
    Py_complex tau;
    double tolerance, growth = 0;
    if (!PyArg_ParseTuple(arguments, "inO&y*y*y*y*y*y*y*y*y*y*y*y*y*y*y*y*w*Dd", &kind, &plan.parts,
                          read_crew, &plan.crew, a, a + 1, a + 2, a + 3, a + 4, a + 5, a + 6, a + 7, a + 8, a + 9,
                          a + 10, a + 11, a + 12, a + 13, a + 14, a + 15, a + 16, &tau, &tolerance))
        return NULL;
    Leg ket_left, bra_left, ket_right, bra_right;
    const Layout *closer = kind == EXTEND ? &plan.bra : &plan.ahead;
    const Layout *result = kind == EXTEND ? &plan.ahead : &plan.bra;
    plan.environment = a[13].buf, plan.closer = closer, plan.closer_data = a[15].buf;
    if (!(read_bond(a, &ket_left) && read_bond(a + 2, &bra_left) && read_bond(a + 4, &ket_right) &&
          read_bond(a + 6, &bra_right) && lay_out(arena, ket_left, middle_leg(a + 8), ket_right, &plan.ket) &&
          lay_out(arena, bra_left, middle_leg(a + 8), bra_right, &plan.bra) &&
          lay_out(arena, ket_left, middle_leg(a + 9), bra_left, &plan.behind) &&
          lay_out(arena, ket_right, middle_leg(a + 10), bra_right, &plan.ahead) && read_terms(a + 11, &plan) &&
          fills(a + 13, &plan.behind, plan.parts) && fills(a + 14, &plan.ket, plan.parts) &&
          fills(a + 15, closer, plan.parts) && fills(a + 16, result, plan.parts) &&
          require(kind != EXPONENTIAL || (a[14].len == a[16].len && (plan.parts == 2 || !tau.imag))) &&
          make_plan(arena, &plan)))
        return finish_blocks(&call, 0);
    Krylov space = {contract, &plan, reals_in(a + 16), tolerance, NULL};
    if (kind == EXPONENTIAL && !(space.basis = take(arena, (MOST_VECTORS + 1) * a[16].len, false)))
        return finish_blocks(&call, 0);
    Py_BEGIN_ALLOW_THREADS
    in_parallel(plan.crew, pack_closer, &plan, closer->right.count);
    if (kind == EXPONENTIAL) {
        memcpy(a[16].buf, a[14].buf, a[16].len);
        growth = exponential_times(&space, tau.real + I * tau.imag, a[16].buf);
    } else {
        contract(&plan, a[14].buf, a[16].buf);
    }
    Py_END_ALLOW_THREADS
    return finish_blocks(&call, growth);
}

/* The calls below take a tensor as six arrays: its left bond, its middle charges, its right bond, its data. */
#define LEGS "y*y*y*y*y*"
#define LEGS_OF(a) a, a + 1, a + 2, a + 3, a + 4
#define TENSOR_OF(a) LEGS_OF(a), a + 5

static bool read_legs(Arena *arena, const Py_buffer *arrays, Layout *layout) {
    Leg left, right;
    return read_bond(arrays, &left) && read_bond(arrays + 3, &right) &&
           lay_out(arena, left, middle_leg(arrays + 2), right, layout);
}

static bool read_tensor(Arena *arena, const Py_buffer *arrays, size_t parts, Layout *layout) {
    return read_legs(arena, arrays, layout) && fills(arrays + 5, layout, parts);
}

/* Of a tensor with these legs, in numbers. */
static PyObject *size_of_blocks(PyObject *Py_UNUSED(self), PyObject *arguments) {
    BlockCall call = {0};
    Layout layout;
    if (!PyArg_ParseTuple(arguments, LEGS, LEGS_OF(call.arrays))) return NULL;
    return finish_blocks(&call, read_legs(&call.arena, call.arrays, &layout) ? layout.starts[layout.right.count] : 0);
}

/* The placement, the source and the target. */
static PyObject *copy_blocks_call(PyObject *Py_UNUSED(self), PyObject *arguments) {
    BlockCall call = {0};
    Py_buffer *a = call.arrays;
    Layout from, to;
    size_t parts;
    int placement;
    if (!PyArg_ParseTuple(arguments, "ni" LEGS "y*" LEGS "w*", &parts, &placement, TENSOR_OF(a), TENSOR_OF(a + 6)))
        return NULL;
    if (read_tensor(&call.arena, a, parts, &from) && read_tensor(&call.arena, a + 6, parts, &to) &&
        require(from.middle.count == to.middle.count))
        copy_blocks(parts, placement, &from, a[5].buf, &to, a[11].buf);
    return finish_blocks(&call, 0);
}

/* A tensor, which is changed in place, and a real factor for each state of its right bond. */
static PyObject *scale_blocks(PyObject *Py_UNUSED(self), PyObject *arguments) {
    BlockCall call = {0};
    Py_buffer *a = call.arrays;
    Layout tensor;
    size_t parts, states = 0;
    if (!PyArg_ParseTuple(arguments, "n" LEGS "w*y*", &parts, TENSOR_OF(a), a + 6)) return NULL;
    if (!read_tensor(&call.arena, a, parts, &tensor)) return finish_blocks(&call, 0);
    for (size_t s = 0; s < tensor.right.count; s++) states += tensor.right.sizes[s];
    if (require(reals_in(a + 6) == states)) scale_columns(parts, &tensor, a[6].buf, a[5].buf);
    return finish_blocks(&call, 0);
}

/* A tensor, a matrix, and the data of their product, which are all zeros. */
static PyObject *multiply_blocks(PyObject *Py_UNUSED(self), PyObject *arguments) {
    BlockCall call = {0};
    Py_buffer *a = call.arrays;
    Arena *arena = &call.arena;
    Products all;
    Crew *crew;
    if (!PyArg_ParseTuple(arguments, "nO&" LEGS "y*" LEGS "y*w*", &all.parts, read_crew, &crew, TENSOR_OF(a), TENSOR_OF(a + 6),
                          a + 12))
        return NULL;
    bool is_sound = read_tensor(arena, a, all.parts, &all.tensor) && read_tensor(arena, a + 6, all.parts, &all.matrix) &&
                    lay_out(arena, all.tensor.left, all.tensor.middle, all.matrix.right, &all.result) &&
                    fills(a + 12, &all.result, all.parts) && (all.order = widest_first(arena, all.matrix.right));
    for (size_t s = 0; is_sound && s < all.matrix.right.count; s++) {
        size_t own = sector_with(all.tensor.right, all.matrix.right.charges[s]);
        is_sound = require(!all.matrix.rows[s] || (own != ABSENT && (size_t)all.tensor.right.sizes[own] == all.matrix.rows[s]));
    }
    if (!is_sound) return finish_blocks(&call, 0);
    all.tensor_data = a[5].buf, all.matrix_data = a[11].buf, all.result_data = a[12].buf;
    Py_BEGIN_ALLOW_THREADS
    in_parallel(crew, multiply_sector, &all, all.matrix.right.count);
    Py_END_ALLOW_THREADS
    return finish_blocks(&call, 0);
}

/* A capsule with LAPACK's routine, or None for a QR; and a tensor. Then come the results: the new bond's
 * sizes, the isometry's and the rest's data, each with as much room as the tensor's, and the rows' norms.
 * Returns 1 if an SVD did not converge. */
static PyObject *factorize_blocks(PyObject *Py_UNUSED(self), PyObject *arguments) {
    static const int64_t neutral = 0;
    BlockCall call = {0};
    Py_buffer *a = call.arrays;
    Arena *arena = &call.arena;
    Factors all = {0};
    PyObject *capsule;
    Crew *crew;
    if (!PyArg_ParseTuple(arguments, "nO&O" LEGS "y*w*w*w*w*", &all.parts, read_crew, &crew, &capsule, TENSOR_OF(a), a + 6, a + 7,
                          a + 8, a + 9))
        return NULL;
    if (!((capsule == Py_None || (all.svd = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)))) &&
          read_tensor(arena, a, all.parts, &all.tensor) &&
          require(a[6].len == a[4].len && a[7].len == a[5].len && a[8].len == a[5].len)))
        return finish_blocks(&call, 0);
    Leg right = all.tensor.right, bond = {right.count, right.charges, a[6].buf};
    int64_t *ranks = a[6].buf;
    for (size_t s = 0; s < right.count; s++) {
        ranks[s] = MIN((int64_t)all.tensor.rows[s], right.sizes[s]);
        all.norms_step = MAX(all.norms_step, (size_t)right.sizes[s]);
        all.scratch_reals = MAX(all.scratch_reals, svd_room(all.parts, all.tensor.rows[s], right.sizes[s]).end);
    }
    if (!(require(reals_in(a + 9) == right.count * all.norms_step) &&
          lay_out(arena, all.tensor.left, all.tensor.middle, bond, &all.isometry) &&
          lay_out(arena, bond, (Leg){1, &neutral, NULL}, right, &all.rest) && (all.order = widest_first(arena, right)) &&
          (all.scratch = take(arena, threads_of(crew) * all.scratch_reals * REAL_BYTES, false))))
        return finish_blocks(&call, 0);
    all.tensor_data = a[5].buf, all.isometry_data = a[7].buf, all.rest_data = a[8].buf, all.norms = a[9].buf;
    Py_BEGIN_ALLOW_THREADS
    in_parallel(crew, factorize_sector, &all, right.count);
    Py_END_ALLOW_THREADS
    return finish_blocks(&call, all.failed);
}
