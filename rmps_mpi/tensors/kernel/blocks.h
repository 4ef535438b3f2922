/* The layout of a block-sparse tensor, as blocks/tensor.py describes it, and products of blocks. */

/* Memory that is freed all at once, when a call ends. */
typedef struct Piece {
    struct Piece *earlier;
} Piece;

typedef struct {
    Piece *last;
    bool failed;
} Arena;

/* Room that starts a line of the cache. After a failure it is NULL, and the arena says so. */
static void *take(Arena *arena, size_t bytes, bool zeroed) {
    Piece *piece = zeroed ? calloc(bytes + 64, 1) : malloc(bytes + 64);
    arena->failed |= !piece;
    if (!piece) return NULL;
    piece->earlier = arena->last, arena->last = piece;
    char *start = (char *)piece + 64 - (uintptr_t)piece % 64;
    ASAN_POISON_MEMORY_REGION(start + bytes, (char *)piece + 64 - start);
    return start;
}

static void release(Arena *arena) {
    for (Piece *piece; (piece = arena->last); free(piece)) arena->last = piece->earlier;
}

typedef struct {
    size_t count;
    const int64_t *charges, *sizes; /* of a bond's sectors; a middle leg has no sizes */
} Leg;

#define ABSENT SIZE_MAX

static size_t sector_with(Leg bond, int64_t charge) {
    size_t low = 0, high = bond.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (bond.charges[middle] < charge) low = middle + 1;
        else high = middle;
    }
    return low < bond.count && bond.charges[low] == charge ? low : ABSENT;
}

typedef struct {
    size_t left, row; /* a block's left sector or ABSENT, and its first row in the matrix */
} Place;

typedef struct {
    Leg left, middle, right;
    Place *places;         /* (right sector, middle) */
    size_t *rights;        /* (left sector, middle): the right sector, or ABSENT */
    size_t *rows, *starts; /* of each right sector's matrix; one more start is the end of all */
} Layout;

static bool lay_out(Arena *arena, Leg left, Leg middle, Leg right, Layout *layout) {
    Place *places = take(arena, right.count * middle.count * sizeof *places, false);
    size_t *rights = take(arena, left.count * middle.count * sizeof *rights, false);
    size_t *rows = take(arena, right.count * sizeof *rows, true);
    size_t *starts = take(arena, (right.count + 1) * sizeof *starts, true);
    if (arena->failed) return false;
    for (size_t n = 0; n < left.count * middle.count; n++) rights[n] = ABSENT;
    for (size_t r = 0; r < right.count; r++) {
        for (size_t m = 0; m < middle.count; m++) {
            size_t sector = sector_with(left, right.charges[r] - middle.charges[m]);
            places[r * middle.count + m] = (Place){sector, rows[r]};
            if (sector == ABSENT) continue;
            rights[sector * middle.count + m] = r;
            rows[r] += left.sizes[sector];
        }
        starts[r + 1] = starts[r] + rows[r] * right.sizes[r];
    }
    *layout = (Layout){left, middle, right, places, rights, rows, starts};
    return true;
}

static inline Place place_of(const Layout *tensor, size_t right, size_t middle) {
    return tensor->places[right * tensor->middle.count + middle];
}

static inline size_t right_of(const Layout *tensor, size_t left, size_t middle) {
    return tensor->rights[left * tensor->middle.count + middle];
}

/* Where a block starts, in numbers. */
static inline size_t start_of(const Layout *tensor, size_t right, size_t middle) {
    return tensor->starts[right] + place_of(tensor, right, middle).row * tensor->right.sizes[right];
}

enum { FIRST_COLUMNS, TRANSPOSED, LAST_COLUMNS };

/* Copy each block into the first rows of another tensor's block, in one of those ways. */
static void copy_blocks(size_t parts, int placement, const Layout *from, const real *source,
                        const Layout *to, real *target) {
    bool transposed = placement == TRANSPOSED;
    for (size_t r = 0; r < from->right.count; r++)
        for (size_t m = 0; m < from->middle.count; m++) {
            size_t left = place_of(from, r, m).left;
            if (left == ABSENT) continue;
            int64_t charge = transposed ? from->left.charges[left] : from->right.charges[r];
            size_t sector = sector_with(to->right, charge);
            if (sector == ABSENT || place_of(to, sector, m).left == ABSENT) continue;
            size_t width = from->right.sizes[r], new_width = to->right.sizes[sector];
            size_t height = from->left.sizes[left];
            size_t rows = to->left.sizes[place_of(to, sector, m).left];
            rows = MIN(rows, transposed ? width : height);
            size_t columns = MIN(new_width, transposed ? height : width);
            const real *old = source + start_of(from, r, m) * parts;
            real *new = target + start_of(to, sector, m) * parts;
            if (placement == LAST_COLUMNS) new += (new_width - columns) * parts;
            for (size_t i = 0; i < rows; i++, new += new_width * parts) {
                if (!transposed) memcpy(new, old + i * width * parts, columns * parts * REAL_BYTES);
                else
                    for (size_t j = 0; j < columns; j++)
                        for (size_t p = 0; p < parts; p++) new[j * parts + p] = old[(j * width + i) * parts + p];
            }
        }
}

/* A right factor that serves many products is packed once: whole panels, one after the other, and
 * filled up with zeros. */
static inline size_t packed_reals(size_t rows, size_t reals) {
    return rows * ((reals + PANEL - 1) / PANEL * PANEL);
}

/* Pack a block whose rows have so many reals, from this column of the packed matrix on. */
static void pack(const real *block, size_t rows, size_t reals, real *packed, size_t column) {
    for (size_t done = 0, piece; done < reals; done += piece) {
        size_t within = (column + done) % PANEL;
        real *to = packed + (column + done - within) * rows + within;
        piece = MIN(PANEL - within, reals - done);
        for (size_t i = 0; i < rows; i++)
            if (piece == PANEL) memcpy(to + i * PANEL, block + i * reals + done, PANEL * REAL_BYTES); /* inlined */
            else memcpy(to + i * PANEL, block + i * reals + done, piece * REAL_BYTES);
    }
}

/* Fill up the last panel of a packed matrix whose rows have so many reals. */
static void pad(real *packed, size_t rows, size_t reals) {
    size_t within = reals % PANEL;
    for (size_t i = 0; within && i < rows; i++)
        memset(packed + (reals - within) * rows + i * PANEL + within, 0, (PANEL - within) * REAL_BYTES);
}

/* to = a (rows x inner) times a packed matrix. Its rows are `step` apart, in whole vectors. */
static void times_packed(size_t parts, size_t rows, size_t inner, size_t reals, Factor a,
                         const real *packed, real *to, size_t step) {
    for (size_t k = 0; k < inner || !k; k += DEPTH)
        for (size_t n = 0; n < reals; n += PANEL) {
            Panel panel = {packed + n * inner + k * PANEL, MIN(DEPTH, inner - k), PANEL, k > 0};
            Factor part = {a.data + k * a.column, a.row, a.column, a.imaginary};
            panel_times(parts, MIN(PANEL, reals - n), rows, part, panel, to + n, step);
        }
}
