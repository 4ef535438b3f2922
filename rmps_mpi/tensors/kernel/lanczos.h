/* exp(τA)|x> for a Hermitian A, by Lanczos. Its coefficients are real, so a complex vector counts
 * as a real one. A function of A, unlike its eigenvalues, does not need an orthogonal basis. */

#define MOST_VECTORS 24
#define LONGEST_REACH 1e5 /* τ times the spread of A; only input that is not finite goes beyond */

typedef struct {
    void (*act)(const void *context, const real *from, real *to);
    const void *context;
    size_t reals;
    double tolerance;
    real *basis; /* room for MOST_VECTORS + 1 */
} Krylov;

/* The first column of exp(τT), normalized, by Taylor in short steps. Returns its log norm. */
static double small_exponential(int size, const double *diagonal, const double *beside,
                                double complex tau, double complex *column) {
    double radius = 0, log_norm = creal(tau) * diagonal[0];
    for (int i = 0; i < size; i++) {
        radius = fmax(radius, fabs(diagonal[i] - diagonal[0]) + beside[i] + beside[i + 1]);
        column[i] = i ? 0 : cexp(I * cimag(tau) * diagonal[0]);
    }
    int steps = 1 + (int)fmin(cabs(tau) * radius / 3, LONGEST_REACH);
    for (int step = 0; step < steps; step++) {
        double complex term[MOST_VECTORS + 1];
        memcpy(term, column, size * sizeof *term);
        term[size] = 0;
        double largest = 1, squares = 0;
        for (int order = 1; largest > 1e-13; order++) {
            double complex before = 0, factor = tau / (steps * order);
            largest = 0;
            for (int i = 0; i < size; i++) {
                double complex image = beside[i] * before + beside[i + 1] * term[i + 1] +
                                       (diagonal[i] - diagonal[0]) * term[i];
                before = term[i];
                column[i] += term[i] = factor * image;
                largest += fabs(creal(term[i])) + fabs(cimag(term[i]));
            }
            if (order > 60) return NAN;
        }
        for (int i = 0; i < size; i++) squares += creal(column[i] * conj(column[i]));
        for (int i = 0; i < size; i++) column[i] *= 1 / sqrt(squares);
        log_norm += log(squares) / 2;
    }
    return log_norm;
}

static double normalize(real *to, const real *from, size_t reals) {
    double norm = sqrt(dot(from, from, reals));
    scaled(to, 1 / norm, from, reals, false);
    return norm;
}

/* In place, and normalized. Returns the logarithm of the norm. */
static double exponential_times(const Krylov *space, double complex tau, real *x) {
    size_t reals = space->reals;
    double diagonal[MOST_VECTORS], beside[MOST_VECTORS + 1] = {0}, length = cabs(tau);
    double complex weights[MOST_VECTORS];
    double start = normalize(space->basis, x, reals);
    double taylor = 1; /* the first term that is left out, were A centred: a cheap first test */
    for (int count = 1; count <= MOST_VECTORS; count++) {
        real *image = space->basis + count * reals, *last = image - reals;
        space->act(space->context, last, image);
        if (count > 1) scaled(image, -beside[count - 1], last - reals, reals, true);
        diagonal[count - 1] = 0;
        for (int pass = 0; pass < 2; pass++) { /* once is not enough in single precision */
            real overlap = dot(last, image, reals);
            scaled(image, -overlap, last, reals, true);
            diagonal[count - 1] += overlap;
        }
        double rest = sqrt(dot(image, image, reals));
        taylor *= length * rest / count;
        if (count == MOST_VECTORS || !(taylor > 10 * space->tolerance)) {
            double growth = small_exponential(count, diagonal, beside, tau, weights);
            if (!(length * rest * cabs(weights[count - 1]) / count > space->tolerance)) {
                for (int n = 0; n < count; n++) {
                    scaled(x, creal(weights[n]), space->basis + n * reals, reals, n > 0);
                    if (cimag(tau)) add_turned(x, cimag(weights[n]), space->basis + n * reals, reals);
                }
                return growth + log(start * normalize(x, x, reals));
            }
        }
        beside[count] = rest;
        scaled(image, 1 / rest, image, reals, false);
    }
    double first = exponential_times(space, tau / 2, x);
    return first + exponential_times(space, tau / 2, x);
}
