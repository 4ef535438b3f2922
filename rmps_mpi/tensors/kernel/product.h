/* Products of small matrices: a panel of the right factor stays in the first cache, and a tile of
 * the result in registers. The left factor is read in place, one number at a time. */

#define LINES 6                     /* of a tile: six real rows, or three complex ones */
#define PANEL (2 * LANES)           /* its width, in reals */
#define DEPTH (8192 / VECTOR_BYTES) /* rows of a panel */
#define RAGGED_ROWS 24

typedef struct {
    const real *data;
    size_t row, column; /* the steps between them, in reals */
    real imaginary;     /* -1 conjugates */
} Factor;

static inline Factor plain(const real *data, size_t columns, size_t parts) {
    return (Factor){data, columns * parts, parts, 1};
}

/* The adjoint of a matrix that is stored with so many columns. */
static inline Factor adjoint(const real *data, size_t columns, size_t parts) {
    return (Factor){data, parts, columns * parts, -1};
}

typedef struct {
    const real *data;
    size_t depth, step; /* its rows, and the reals between them */
    bool add;           /* to what an earlier panel left */
} Panel;

/* A line is a real row of `a`, or the real or the imaginary parts of a complex one. */
UNROLLED void tile(int lines, int vectors, int parts, Factor a, Panel b, real *to, size_t step) {
    vector sums[LINES][2];
    UNROLL for (int l = 0; l < lines; l++) sums[l][0] = sums[l][1] = (vector){0};
    for (size_t k = 0; k < b.depth; k++) {
        vector first = AT(b.data + k * b.step), last = AT(b.data + k * b.step + (vectors - 1) * LANES);
        UNROLL for (int l = 0; l < lines; l++) {
            real factor = a.data[k * a.column + l / parts * a.row + l % parts];
            sums[l][0] += factor * first;
            sums[l][1] += factor * last;
        }
    }
    UNROLL for (int row = 0; row < lines / parts; row++)
        UNROLL for (int v = 0; v < vectors; v++) {
            vector value = sums[row * parts][v];
            if (parts == 2) value += a.imaginary * times_i(sums[row * parts + 1][v]);
            if (b.add) value += AT(to + row * step + v * LANES);
            AT(to + row * step + v * LANES) = value;
        }
}

UNROLLED void tiles(int vectors, int parts, size_t rows, Factor a, Panel b, real *to, size_t step) {
    for (size_t row = 0, lines; row < rows; row += lines / parts) {
        Factor part = {a.data + row * a.row, a.row, a.column, a.imaginary};
        /* Two tiles of four lines keep the processor busier than one of six and one of two. */
        size_t left = (rows - row) * parts;
        if (left >= 6 && left != 8) tile(lines = 6, vectors, parts, part, b, to + row * step, step);
        else if (left >= 4) tile(lines = 4, vectors, parts, part, b, to + row * step, step);
        else tile(lines = parts, vectors, parts, part, b, to + row * step, step);
    }
}

APART void panel_times(size_t parts, size_t width, size_t rows, Factor a, Panel b, real *to,
                       size_t step) {
    if (parts == 2 && width > LANES) tiles(2, 2, rows, a, b, to, step);
    else if (parts == 2) tiles(1, 2, rows, a, b, to, step);
    else if (width > LANES) tiles(2, 1, rows, a, b, to, step);
    else tiles(1, 1, rows, a, b, to, step);
}

/* Columns that fill no whole vector go through padded copies. */
APART void ragged_times(size_t parts, size_t width, size_t rows, Factor a, Panel b, real *packed,
                        real *to) {
    _Alignas(64) real result[RAGGED_ROWS * PANEL];
    for (size_t k = 0; k < b.depth; k++) {
        AT(packed + k * PANEL) = AT(packed + k * PANEL + LANES) = (vector){0};
        for (size_t n = 0; n < width; n++) packed[k * PANEL + n] = b.data[k * b.step + n];
    }
    for (size_t row = 0; row < rows; row += RAGGED_ROWS) {
        size_t count = MIN(RAGGED_ROWS, rows - row);
        Factor part = {a.data + row * a.row, a.row, a.column, a.imaginary};
        panel_times(parts, width, count, part, (Panel){packed, b.depth, PANEL, false}, result, PANEL);
        for (size_t i = 0; i < count; i++)
            scaled(to + (row + i) * b.step, 1, result + i * PANEL, width, b.add);
    }
}

/* to (rows x columns) = a (rows x inner) times b (inner x columns) */
APART void multiply(size_t parts, size_t rows, size_t inner, size_t columns, Factor a,
                    const real *b, real *to) {
    _Alignas(64) real packed[DEPTH * PANEL];
    size_t step = columns * parts;
    for (size_t k = 0; k < inner; k += DEPTH)
        for (size_t n = 0; n < step; n += PANEL) {
            size_t width = MIN(PANEL, step - n);
            Panel panel = {b + k * step + n, MIN(DEPTH, inner - k), step, k > 0};
            Factor part = {a.data + k * a.column, a.row, a.column, a.imaginary};
            if (width % LANES) {
                ragged_times(parts, width, rows, part, panel, packed, to + n);
                continue;
            }
            if (panel.depth * step > DEPTH * PANEL) { /* else all of b fits the cache as it is */
                for (size_t i = 0; i < panel.depth; i++) {
                    AT(packed + i * PANEL) = AT(panel.data + i * step);
                    AT(packed + i * PANEL + LANES) = AT(panel.data + i * step + width - LANES);
                }
                panel.data = packed, panel.step = PANEL;
            }
            panel_times(parts, width, rows, part, panel, to + n, step);
        }
}

/* A small matrix, as its entries that are not zero, row by row. An empty row gets one zero. */
typedef struct {
    size_t column;
    real value;
    bool imaginary, ends_row;
} Entry;

typedef struct {
    Entry *entries;
    size_t count, rows, columns;
} Sparse;

static Sparse sparse(const real *dense, size_t rows, size_t columns, size_t parts, Entry *entries) {
    size_t count = 0;
    for (size_t row = 0; row < rows; row++, dense += columns * parts) {
        size_t before = count;
        for (size_t n = 0; n < columns * parts; n++)
            if (dense[n] != 0) entries[count++] = (Entry){n / parts, dense[n], n % parts, false};
        if (count == before) entries[count++] = (Entry){0};
        entries[count - 1].ends_row = true;
    }
    return (Sparse){entries, count, rows, columns};
}

/* The matrix times a few vectors' worth of columns. */
UNROLLED void mix_some(int vectors, Sparse matrix, const real *from, size_t from_step, real *to,
                       size_t to_step) {
    const Entry *entry = matrix.entries;
    for (size_t row = 0; row < matrix.rows; row++) {
        vector sums[4] = {{0}};
        do {
            const real *source = from + entry->column * from_step;
            if (entry->imaginary)
                UNROLL for (int v = 0; v < vectors; v++)
                    sums[v] += entry->value * times_i(AT(source + v * LANES));
            else
                UNROLL for (int v = 0; v < vectors; v++)
                    sums[v] += entry->value * AT(source + v * LANES);
        } while (!entry++->ends_row);
        UNROLL for (int v = 0; v < vectors; v++) AT(to + row * to_step + v * LANES) = sums[v];
    }
}

/* Apply it to the middle axis of (block, column, reals). The steps lay out the result. */
APART void mix(Sparse matrix, size_t blocks, size_t reals, const real *from, real *to,
               size_t block_step, size_t row_step) {
    for (size_t block = 0; block < blocks; block++) {
        const real *source = from + block * matrix.columns * reals;
        real *target = to + block * block_step;
        for (size_t n = 0, vectors; n + LANES <= reals; n += vectors * LANES) {
            size_t left = (reals - n) / LANES;
            if (left >= 4) mix_some(vectors = 4, matrix, source + n, reals, target + n, row_step);
            else if (left == 3) mix_some(vectors = 3, matrix, source + n, reals, target + n, row_step);
            else if (left == 2) mix_some(vectors = 2, matrix, source + n, reals, target + n, row_step);
            else mix_some(vectors = 1, matrix, source + n, reals, target + n, row_step);
        }
        size_t rest = reals % LANES, done = reals - rest;
        bool add = false;
        for (const Entry *entry = matrix.entries; rest && entry < matrix.entries + matrix.count; entry++) {
            const real *ragged = source + entry->column * reals + done;
            scaled(target + done, entry->imaginary ? 0 : entry->value, ragged, rest, add);
            if (entry->imaginary) add_turned(target + done, entry->value, ragged, rest);
            if (!(add = !entry->ends_row) && entry + 1 < matrix.entries + matrix.count) target += row_step;
        }
    }
}
