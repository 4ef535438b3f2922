/* What is done to each sector's matrix on its own: a product with another, and a factorization.
 * The sectors are the tasks of a crew. block_reference.py has the formulas. */

/* LAPACK's SVD by divide and conquer. For complex numbers it takes a second workspace. */
typedef void (*RealSvd)(char *, int *, int *, real *, int *, real *, real *, int *, real *, int *, real *, int *,
                        int *, int *);
typedef void (*ComplexSvd)(char *, int *, int *, real *, int *, real *, real *, int *, real *, int *, real *,
                           int *, real *, int *, int *);

/* The sectors from the widest down, so that the threads end together. */
static size_t *widest_first(Arena *arena, Leg bond) {
    size_t *order = take(arena, bond.count * sizeof *order, false);
    for (size_t s = 0; order && s < bond.count; s++) {
        size_t place = s;
        for (; place && bond.sizes[order[place - 1]] < bond.sizes[s]; place--) order[place] = order[place - 1];
        order[place] = s;
    }
    return order;
}

static void scale_columns(size_t parts, const Layout *tensor, const real *factors, real *data) {
    for (size_t s = 0; s < tensor->right.count; factors += tensor->right.sizes[s++])
        for (size_t row = 0; row < tensor->rows[s]; row++)
            for (int64_t column = 0; column < tensor->right.sizes[s]; column++)
                for (size_t p = 0; p < parts; p++) *data++ *= factors[column];
}

typedef struct {
    size_t parts, *order;
    Layout tensor, matrix, result;
    const real *tensor_data, *matrix_data;
    real *result_data;
} Products;

/* The result must be all zeros before. */
static void multiply_sector(const void *context, size_t task, size_t thread) {
    (void)thread;
    const Products *all = context;
    size_t s = all->order[task], parts = all->parts, inner = all->matrix.rows[s];
    if (!inner) return;
    size_t own = sector_with(all->tensor.right, all->matrix.right.charges[s]);
    multiply(parts, all->result.rows[s], inner, all->result.right.sizes[s],
             plain(all->tensor_data + all->tensor.starts[own] * parts, inner, parts),
             all->matrix_data + all->matrix.starts[s] * parts, all->result_data + all->result.starts[s] * parts);
}

typedef struct {
    size_t parts, *order;
    void *svd; /* NULL for a QR */
    Layout tensor, isometry, rest;
    const real *tensor_data;
    real *isometry_data, *rest_data;
    real *norms; /* of the rest's rows: (sector, row) */
    size_t norms_step;
    real *scratch;
    size_t scratch_reals; /* for each thread */
    atomic_bool failed;
} Factors;

/* Where the SVD of one sector keeps its arrays. Each starts a line of the cache, so that no bit depends
 * on the thread. The lengths of the workspaces are those that LAPACK's manual asks for, and room for blocking. */
typedef struct {
    size_t q, triangle, left, work, real_work, integers, end; /* in reals, after the room for the QR */
    int work_length;
} SvdRoom;

static SvdRoom svd_room(size_t parts, size_t rows, size_t columns) {
    size_t rank = MIN(rows, columns), work = 7 * rank * rank + 8 * rank + 64 * (rank + columns);
    size_t lengths[] = {qr_scratch(parts, rows, columns), rows * rank * parts, rank * columns * parts,
                        rank * rank * parts,              work * parts,        (parts - 1) * rank * (7 * columns + 5),
                        8 * rank};
    for (size_t n = 0, end = 0; n < 7; n++) lengths[n] = end += (lengths[n] + 15) / 16 * 16;
    return (SvdRoom){lengths[0], lengths[1], lengths[2], lengths[3], lengths[4], lengths[5], lengths[6], work};
}

/* A QR, and then the SVD of its triangle. LAPACK reads that as its transpose, so the factors swap. */
static bool svd(void *routine, size_t parts, size_t rows, size_t columns, const real *matrix, real *isometry,
                real *rest, real *values, real *room) {
    SvdRoom at = svd_room(parts, rows, columns);
    int rank = MIN(rows, columns), width = columns, info, *integers = (int *)(room + at.integers);
    real *triangle = room + at.triangle, *left = room + at.left, *work = room + at.work;
    qr(parts, rows, columns, matrix, room + at.q, triangle, room);
    if (parts == 1)
        ((RealSvd)routine)("S", &width, &rank, triangle, &width, values, rest, &width, left, &rank, work,
                           &at.work_length, integers, &info);
    else
        ((ComplexSvd)routine)("S", &width, &rank, triangle, &width, values, rest, &width, left, &rank, work,
                              &at.work_length, room + at.real_work, integers, &info);
    if (info) return false;
    multiply(parts, rows, rank, rank, plain(room + at.q, rank, parts), left, isometry);
    for (int i = 0; i < rank; i++, rest += columns * parts) scaled(rest, values[i], rest, columns * parts, false);
    return true;
}

static void factorize_sector(const void *context, size_t task, size_t thread) {
    Factors *all = (Factors *)context;
    size_t s = all->order[task], parts = all->parts;
    size_t rows = all->tensor.rows[s], columns = all->tensor.right.sizes[s], reals = columns * parts;
    if (!rows || !columns) return;
    const real *matrix = all->tensor_data + all->tensor.starts[s] * parts;
    real *isometry = all->isometry_data + all->isometry.starts[s] * parts;
    real *rest = all->rest_data + all->rest.starts[s] * parts;
    real *norms = all->norms + s * all->norms_step, *room = all->scratch + thread * all->scratch_reals;
    if (all->svd) {
        if (!svd(all->svd, parts, rows, columns, matrix, isometry, rest, norms, room)) all->failed = true;
        return;
    }
    qr(parts, rows, columns, matrix, isometry, rest, room);
    for (size_t i = 0; i < MIN(rows, columns); i++) norms[i] = sqrt(dot(rest + i * reals, rest + i * reals, reals));
}
