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
    Crew crew = {0};
    Plan plan = {.crew = &crew};
    int kind;
    Py_complex tau;
    double tolerance, growth = 0;
    if (!PyArg_ParseTuple(arguments, "inny*y*y*y*y*y*y*y*y*y*y*y*y*y*y*y*w*Dd", &kind, &plan.parts,
                          &plan.threads, a, a + 1, a + 2, a + 3, a + 4, a + 5, a + 6, a + 7, a + 8, a + 9,
                          a + 10, a + 11, a + 12, a + 13, a + 14, a + 15, a + 16, &tau, &tolerance))
        return NULL;
    Leg ket_left, bra_left, ket_right, bra_right;
    const Layout *closer = kind == EXTEND ? &plan.bra : &plan.ahead;
    const Layout *result = kind == EXTEND ? &plan.ahead : &plan.bra;
    plan.threads = MIN(MAX(plan.threads, 1), MOST_THREADS), plan.environment = a[13].buf;
    if (!(read_bond(a, &ket_left) && read_bond(a + 2, &bra_left) && read_bond(a + 4, &ket_right) &&
          read_bond(a + 6, &bra_right) && lay_out(arena, ket_left, middle_leg(a + 8), ket_right, &plan.ket) &&
          lay_out(arena, bra_left, middle_leg(a + 8), bra_right, &plan.bra) &&
          lay_out(arena, ket_left, middle_leg(a + 9), bra_left, &plan.behind) &&
          lay_out(arena, ket_right, middle_leg(a + 10), bra_right, &plan.ahead) && read_terms(a + 11, &plan) &&
          fills(a + 13, &plan.behind, plan.parts) && fills(a + 14, &plan.ket, plan.parts) &&
          fills(a + 15, closer, plan.parts) && fills(a + 16, result, plan.parts) &&
          require(kind != EXPONENTIAL || (a[14].len == a[16].len && (plan.parts == 2 || !tau.imag))) &&
          make_plan(arena, &plan, closer, a[15].buf)))
        return finish_blocks(&call, 0);
    Krylov space = {contract, &plan, reals_in(a + 16), tolerance, NULL};
    if (kind == EXPONENTIAL && !(space.basis = take(arena, (MOST_VECTORS + 1) * a[16].len, false)))
        return finish_blocks(&call, 0);
    Py_BEGIN_ALLOW_THREADS
    hire(&crew, MIN(plan.threads, plan.task_count));
    if (kind == EXPONENTIAL) {
        memcpy(a[16].buf, a[14].buf, a[16].len);
        growth = exponential_times(&space, tau.real + I * tau.imag, a[16].buf);
    } else {
        contract(&plan, a[14].buf, a[16].buf);
    }
    dismiss(&crew);
    Py_END_ALLOW_THREADS
    return finish_blocks(&call, growth);
}

/* For each of two tensors: its left bond, its middle charges, its right bond, and its data. */
static PyObject *copy_blocks_call(PyObject *Py_UNUSED(self), PyObject *arguments) {
    BlockCall call = {0};
    Py_buffer *a = call.arrays;
    size_t parts;
    int transposed;
    if (!PyArg_ParseTuple(arguments, "npy*y*y*y*y*y*y*y*y*y*y*w*", &parts, &transposed, a, a + 1, a + 2,
                          a + 3, a + 4, a + 5, a + 6, a + 7, a + 8, a + 9, a + 10, a + 11))
        return NULL;
    Layout layouts[2];
    for (int n = 0; n < 2; n++) {
        const Py_buffer *own = a + 6 * n;
        Leg left, right;
        if (!(read_bond(own, &left) && read_bond(own + 3, &right) &&
              lay_out(&call.arena, left, middle_leg(own + 2), right, layouts + n) && fills(own + 5, layouts + n, parts)))
            return finish_blocks(&call, 0);
    }
    if (require(a[2].len == a[8].len)) copy_blocks(parts, transposed, layouts, a[5].buf, layouts + 1, a[11].buf);
    return finish_blocks(&call, 0);
}
