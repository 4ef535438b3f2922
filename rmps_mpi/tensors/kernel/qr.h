/* Householder's QR with a diagonal of R that is real and not negative. Q is orthonormal also where
 * the matrix has too low a rank, as it does on every bond that has room to spare. */

#define NEGLIGIBLE (REAL_BYTES == 4 ? 1e-40 : 1e-140) /* its square is still a double */

/* (1 - v v†) on a few vectors' worth of columns. */
UNROLLED void reflect_some(int vectors, int parts, size_t rows, const real *v, real *matrix,
                           size_t step) {
    vector re[4] = {{0}}, im[4] = {{0}};
    for (size_t i = 0; i < rows; i++)
        UNROLL for (int n = 0; n < vectors; n++) {
            re[n] += v[i * parts] * AT(matrix + i * step + n * LANES);
            if (parts == 2) im[n] += v[i * parts + 1] * AT(matrix + i * step + n * LANES);
        }
    UNROLL for (int n = 0; n < vectors; n++) {
        re[n] -= times_i(im[n]);
        im[n] = times_i(re[n]);
    }
    for (size_t i = 0; i < rows; i++) {
        real first = v[i * parts], second = v[i * parts + parts - 1];
        UNROLL for (int n = 0; n < vectors; n++) {
            vector value = AT(matrix + i * step + n * LANES) - first * re[n];
            if (parts == 2) value -= second * im[n];
            AT(matrix + i * step + n * LANES) = value;
        }
    }
}

/* The same from the diagonal's j-th place on. Columns before it come along, and take no harm. */
UNROLLED void reflect(int parts, size_t j, size_t rows, const real *v, real *matrix, size_t step) {
    for (size_t n = j * parts / LANES * LANES; n < step; n += 4 * LANES) {
        real *corner = matrix + j * step + n;
        size_t vectors = (step - n) / LANES;
        if (vectors >= 4) reflect_some(4, parts, rows - j, v, corner, step);
        if (vectors == 3) reflect_some(3, parts, rows - j, v, corner, step);
        if (vectors == 2) reflect_some(2, parts, rows - j, v, corner, step);
        if (vectors == 1) reflect_some(1, parts, rows - j, v, corner, step);
    }
}

/* The v, of norm √2, whose reflection leaves of a column only phase * norm in its first place. */
UNROLLED void reflector(int parts, size_t rows, const real *column, size_t step, real *v,
                        real *phase) {
    double squares[2] = {0, 0};
    for (size_t i = 0; i < rows; i++)
        for (int p = 0; p < parts; p++) {
            double value = v[i * parts + p] = column[i * step + p];
            squares[p] += value * value;
        }
    double re = v[0], im = parts == 2 ? v[1] : 0;
    double norm = sqrt(squares[0] + squares[1]), first = sqrt(re * re + im * im);
    phase[0] = first > NEGLIGIBLE ? -re / first : -1;
    phase[1] = first > NEGLIGIBLE ? -im / first : 0;
    for (int p = 0; p < parts; p++) v[p] -= phase[p] * norm;
    double scale = norm < 1e8 * NEGLIGIBLE ? 0 : 1 / sqrt(norm * (norm + first));
    scaled(v, scale, v, rows * parts, false);
}

static inline size_t qr_scratch(size_t parts, size_t rows, size_t columns) {
    return rows * whole_vectors(columns * parts) + MIN(rows, columns) * (rows * parts + 2);
}

UNROLLED void factorize(int parts, size_t rows, size_t columns, const real *matrix, real *q,
                        real *r, real *work) {
    size_t rank = MIN(rows, columns), step = whole_vectors(columns * parts);
    real *reflectors = work + rows * step, *phases = reflectors + rank * rows * parts;
    memset(work, 0, rows * step * REAL_BYTES);
    for (size_t i = 0; i < rows; i++)
        scaled(work + i * step, 1, matrix + i * columns * parts, columns * parts, false);
    for (size_t j = 0; j < rank; j++) {
        real *v = reflectors + j * rows * parts, *diagonal = work + j * step + j * parts;
        reflector(parts, rows - j, diagonal, step, v, phases + 2 * j);
        reflect(parts, j, rows, v, work, step);
        if (!r) continue;
        real *row = r + j * columns * parts;
        memset(row, 0, j * parts * REAL_BYTES);
        scaled(row + j * parts, phases[2 * j], diagonal, (columns - j) * parts, false);
        if (parts == 2)
            add_turned(row + j * parts, -phases[2 * j + 1], diagonal, (columns - j) * parts);
    }
    step = whole_vectors(rank * parts);
    memset(work, 0, rows * step * REAL_BYTES);
    for (size_t j = rank; j--;) {
        memcpy(work + j * step + j * parts, phases + 2 * j, parts * REAL_BYTES);
        reflect(parts, j, rows, reflectors + j * rows * parts, work, step);
    }
    for (size_t i = 0; i < rows; i++)
        scaled(q + i * rank * parts, 1, work + i * step, rank * parts, false);
}

/* r may be NULL. */
APART void qr(size_t parts, size_t rows, size_t columns, const real *matrix, real *q, real *r,
               real *work) {
    if (parts == 2) factorize(2, rows, columns, matrix, q, r, work);
    else factorize(1, rows, columns, matrix, q, r, work);
}
