/* What a sweep does on one site of a block-sparse MPS; block_reference.py has the formulas.
 *
 * The environment behind is multiplied into the ket, with the ket's levels side by side as columns.
 * The MPO's entries then mix those blocks, into rows (level, bra) and columns (next channel, ket).
 * One more product for each sector closes that, with the environment ahead or with the bra.
 * A task takes a few rows through all of this, so that they stay in the cache. */

#define TASK_ROWS 24

typedef struct {
    int64_t out, next_channel, channel, in;
} Term; /* the indices of one entry of an MPO tensor. They come sorted by the first two */

typedef struct {
    size_t sector, first, rows;
} Task;

/* The plan of one site's contraction. A Lanczos loop makes it once for all of its products. */
typedef struct {
    size_t parts;
    Crew *crew;
    Layout behind, ket, bra, ahead;
    const Term *terms;
    const double *values; /* the real and imaginary part of each term */
    size_t term_count;
    const real *environment, *tensor, *closer_data; /* behind; the ket; what closes them */
    const Layout *closer;                           /* `ahead`, or `bra` */

    bool *is_used;                         /* for each channel behind */
    real *fused, *closing;                 /* packed: the ket; the environment ahead, or the bra */
    size_t *fused_starts, *closing_starts; /* of each sector's matrix there */
    size_t *columns;                       /* (ket's left sector, level or end) in `fused` */
    Task *tasks, *closing_tasks;
    size_t task_count, closing_count;
    real *scratch;
    size_t slot, scratch_reals; /* for one channel's rows, and all that a thread has */
    real *absorbed;             /* all mixed rows, if the bra closes them. Else NULL */
    size_t *absorbed_starts;
    real *result;
} Plan;

/* The mixing writes whole vectors, so each row needs room for one more. */
static inline size_t mixed_step(const Plan *plan, size_t sector) {
    return whole_vectors(plan->ahead.rows[sector] * plan->parts) + LANES;
}

static inline const size_t *columns_of(const Plan *plan, size_t sector) {
    return plan->columns + sector * (plan->ket.middle.count + 1);
}

static Task *cut_into_tasks(Arena *arena, size_t sectors, const size_t *rows, size_t *count) {
    *count = 0;
    for (size_t s = 0; s < sectors; s++) *count += (rows[s] + TASK_ROWS - 1) / TASK_ROWS;
    Task *tasks = take(arena, *count * sizeof *tasks, false), *next = tasks;
    for (size_t s = 0; tasks && s < sectors; s++)
        for (size_t first = 0; first < rows[s]; first += TASK_ROWS)
            *next++ = (Task){s, first, MIN(TASK_ROWS, rows[s] - first)};
    return tasks;
}

/* Complete a plan that has its layouts, its terms and its closer. */
static bool make_plan(Arena *arena, Plan *plan) {
    const Layout *ket = &plan->ket, *closer = plan->closer;
    size_t parts = plan->parts, levels = ket->middle.count, sectors = closer->right.count;
    plan->is_used = take(arena, plan->behind.middle.count, true);
    plan->columns = take(arena, ket->left.count * (levels + 1) * sizeof(size_t), true);
    plan->fused_starts = take(arena, (ket->left.count + 1) * sizeof(size_t), true);
    plan->closing_starts = take(arena, (sectors + 1) * sizeof(size_t), true);
    plan->absorbed_starts = take(arena, (sectors + 1) * sizeof(size_t), true);
    size_t *bra_sizes = take(arena, plan->bra.left.count * sizeof(size_t), false);
    if (arena->failed) return false;

    size_t widest = 0;
    for (size_t t = 0; t < plan->term_count; t++) plan->is_used[plan->terms[t].channel] = true;
    for (size_t s = 0; s < plan->bra.left.count; s++) bra_sizes[s] = plan->bra.left.sizes[s];
    for (size_t s = 0; s < ket->left.count; s++) {
        size_t *columns = plan->columns + s * (levels + 1);
        for (size_t level = 0; level < levels; level++) {
            size_t right = right_of(ket, s, level);
            columns[level + 1] = columns[level] + (right == ABSENT ? 0 : ket->right.sizes[right] * parts);
        }
        widest = MAX(widest, whole_vectors(columns[levels]));
        plan->fused_starts[s + 1] = plan->fused_starts[s] + packed_reals(ket->left.sizes[s], columns[levels]);
    }
    size_t longest = 0;
    for (size_t s = 0; s < sectors; s++) {
        size_t reals = closer->right.sizes[s] * parts, step = mixed_step(plan, s);
        longest = MAX(longest, step + whole_vectors(reals));
        plan->closing_starts[s + 1] = plan->closing_starts[s] + packed_reals(closer->rows[s], reals);
        plan->absorbed_starts[s + 1] = plan->absorbed_starts[s] + plan->bra.rows[s] * step;
    }
    plan->slot = TASK_ROWS * widest + LANES;
    plan->scratch_reals = plan->behind.middle.count * plan->slot + TASK_ROWS * longest;
    plan->scratch = take(arena, threads_of(plan->crew) * plan->scratch_reals * REAL_BYTES, false);
    plan->fused = take(arena, plan->fused_starts[ket->left.count] * REAL_BYTES, false);
    plan->closing = take(arena, plan->closing_starts[sectors] * REAL_BYTES, false);
    plan->tasks = cut_into_tasks(arena, plan->bra.left.count, bra_sizes, &plan->task_count);
    if (closer == &plan->bra) {
        plan->absorbed = take(arena, plan->absorbed_starts[sectors] * REAL_BYTES, false);
        plan->closing_tasks = cut_into_tasks(arena, sectors, plan->ahead.rows, &plan->closing_count);
    }
    return !arena->failed;
}

/* Once for each sector of a plan, before its first product. */
static void pack_closer(const void *context, size_t s, size_t thread) {
    (void)thread;
    const Plan *plan = context;
    const Layout *closer = plan->closer;
    real *packed = plan->closing + plan->closing_starts[s];
    size_t reals = closer->right.sizes[s] * plan->parts;
    pack(plan->closer_data + closer->starts[s] * plan->parts, closer->rows[s], reals, packed, 0);
    pad(packed, closer->rows[s], reals);
    if (plan->absorbed && plan->parts == 2) conjugate(packed, packed_reals(closer->rows[s], reals));
}

/* Pack the ket's blocks of one left sector side by side. */
static void fuse(const void *context, size_t s, size_t thread) {
    (void)thread;
    const Plan *plan = context;
    const Layout *ket = &plan->ket;
    real *packed = plan->fused + plan->fused_starts[s];
    for (size_t level = 0; level < ket->middle.count; level++) {
        size_t right = right_of(ket, s, level);
        if (right == ABSENT) continue;
        pack(plan->tensor + start_of(ket, right, level) * plan->parts, ket->left.sizes[s],
             ket->right.sizes[right] * plan->parts, packed, columns_of(plan, s)[level]);
    }
    pad(packed, ket->left.sizes[s], columns_of(plan, s)[ket->middle.count]);
}

/* The environment times the ket, for a task's rows. Each channel gets one slot of `joined`. */
static void join(const Plan *plan, Task task, real *joined) {
    const Layout *behind = &plan->behind;
    size_t parts = plan->parts;
    for (size_t channel = 0; channel < behind->middle.count; channel++) {
        size_t sector = place_of(behind, task.sector, channel).left;
        if (sector == ABSENT || !plan->is_used[channel]) continue;
        const real *block = plan->environment + (start_of(behind, task.sector, channel) + task.first) * parts;
        Factor transposed = {block, parts, behind->right.sizes[task.sector] * parts, 1};
        size_t reals = columns_of(plan, sector)[plan->ket.middle.count];
        times_packed(parts, task.rows, behind->left.sizes[sector], reals, transposed,
                     plan->fused + plan->fused_starts[sector], joined + channel * plan->slot,
                     whole_vectors(reals));
    }
}

/* to = value * from, or += with `add`, in whole vectors: it runs past the end of each row. */
UNROLLED void mix_block(bool add, const double *value, size_t rows, size_t reals, const real *from,
                        size_t from_step, real *to, size_t to_step) {
    real re = value[0], im = value[1];
    for (size_t i = 0; i < rows; i++, from += from_step, to += to_step)
        for (size_t n = 0; n < reals; n += LANES) {
            vector sum = re * AT(from + n);
            if (im) sum += im * times_i(AT(from + n));
            if (add) sum += AT(to + n);
            AT(to + n) = sum;
        }
}

/* Apply the terms of one outgoing level, from the `first` on. Blocks are written from left to right,
 * so that each covers what the one before has spilled. */
static void mix_level(const Plan *plan, Task task, size_t first, int64_t level, size_t sector,
                      const real *joined, real *mixed) {
    const Term *term = plan->terms + first, *end = plan->terms + plan->term_count;
    size_t step = mixed_step(plan, sector);
    for (size_t next = 0; next < plan->ahead.middle.count; next++) {
        Place place = place_of(&plan->ahead, sector, next);
        size_t reals = place.left == ABSENT ? 0 : plan->ket.right.sizes[place.left] * plan->parts;
        real *to = mixed + place.row * plan->parts;
        bool add = false;
        for (; term < end && term->out == level && term->next_channel == (int64_t)next; term++) {
            size_t left = place_of(&plan->behind, task.sector, term->channel).left;
            if (!reals || left == ABSENT || right_of(&plan->ket, left, term->in) != place.left) continue;
            const size_t *columns = columns_of(plan, left);
            const real *from = joined + term->channel * plan->slot + columns[term->in];
            const double *value = plan->values + 2 * (term - plan->terms);
            size_t from_step = whole_vectors(columns[plan->ket.middle.count]);
            if (add) mix_block(true, value, task.rows, reals, from, from_step, to, step);
            else mix_block(false, value, task.rows, reals, from, from_step, to, step);
            add = true;
        }
        for (size_t i = 0; !add && i < task.rows; i++)
            for (size_t n = 0; n < reals; n += LANES) AT(to + i * step + n) = (vector){0};
    }
}

/* Rows of one sector of the result: a factor times that sector's packed matrix. */
static void close_rows(const Plan *plan, const Layout *result, Task task, Factor factor, size_t inner,
                       real *room) {
    size_t reals = result->right.sizes[task.sector] * plan->parts, step = whole_vectors(reals);
    times_packed(plan->parts, task.rows, inner, reals, factor,
                 plan->closing + plan->closing_starts[task.sector], room, step);
    real *to = plan->result + result->starts[task.sector] * plan->parts + task.first * reals;
    for (size_t i = 0; i < task.rows; i++) memcpy(to + i * reals, room + i * step, reals * REAL_BYTES);
}

static void absorb_task(const void *context, size_t number, size_t thread) {
    const Plan *plan = context;
    Task task = plan->tasks[number];
    real *joined = plan->scratch + thread * plan->scratch_reals;
    real *room = joined + plan->behind.middle.count * plan->slot;
    join(plan, task, joined);
    for (size_t level = 0, first = 0; level < plan->bra.middle.count; level++) {
        while (first < plan->term_count && plan->terms[first].out < (int64_t)level) first++;
        size_t sector = right_of(&plan->bra, task.sector, level);
        if (sector == ABSENT) continue;
        size_t step = mixed_step(plan, sector), row = place_of(&plan->bra, sector, level).row + task.first;
        real *mixed = plan->absorbed ? plan->absorbed + plan->absorbed_starts[sector] + row * step : room;
        mix_level(plan, task, first, level, sector, joined, mixed);
        if (!plan->absorbed)
            close_rows(plan, &plan->bra, (Task){sector, row, task.rows}, (Factor){mixed, step, plan->parts, 1},
                       plan->ahead.rows[sector], room + TASK_ROWS * step);
    }
}

static void close_with_bra(const void *context, size_t number, size_t thread) {
    const Plan *plan = context;
    Task task = plan->closing_tasks[number];
    const real *mixed = plan->absorbed + plan->absorbed_starts[task.sector] + task.first * plan->parts;
    Factor transposed = {mixed, plan->parts, mixed_step(plan, task.sector), 1};
    close_rows(plan, &plan->ahead, task, transposed, plan->bra.rows[task.sector],
               plan->scratch + thread * plan->scratch_reals);
}

/* The effective operator times a ket; or the next environment, if the plan closes with the bra. */
static void contract(const void *context, const real *ket, real *result) {
    Plan plan = *(const Plan *)context;
    plan.tensor = ket, plan.result = result;
    in_parallel(plan.crew, fuse, &plan, plan.ket.left.count);
    in_parallel(plan.crew, absorb_task, &plan, plan.task_count);
    if (plan.absorbed) in_parallel(plan.crew, close_with_bra, &plan, plan.closing_count);
}
