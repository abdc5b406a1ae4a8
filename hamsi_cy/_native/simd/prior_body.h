/* The prior's kernels, compiled once for each path and precision. See vector.h.
 *
 * The products with the basis are too thin for BLAS to run near its speed. Here each is done n rows
 * at a time, with n a constant, while the rows are in cache for the sums of squares.
 */

HELPER void NAME(add_lines)(int n, const vec *lines, int64_t width, double *sums) {
    real numbers[sizeof(vec) / sizeof(real)];
    for (int j = 0; j < n; j++) {
        vstore(numbers, lines[j]);
        for (int k = 0; k < LANES; k++) sums[j * width + k] += numbers[k];
    }
}

HELPER void NAME(sum_squares)(const hamsi_prior_rows *rows, int64_t first, int64_t last,
                              const real *lanes, vec shift, double *sums) {
    const real *counts = (const real *)rows->counts, *weights = (const real *)rows->weights;
    vec lines[HAMSI_SQUARE_SUMS];
    for (int j = 0; j < HAMSI_SQUARE_SUMS; j++) lines[j] = vsplat(0);
    for (int64_t row = first; row < last; row++) {
        const vec z = vload(lanes + row * rows->width), square = vmul(z, z), y = vadd(z, shift);
        lines[0] = vfma(vsplat(counts[row]), square, lines[0]);
        lines[1] = vadd(square, lines[1]);
        lines[2] = vfma(vsplat(weights ? weights[row] : 1), square, lines[2]);
        lines[3] = vfma(y, y, lines[3]);
    }
    NAME(add_lines)(HAMSI_SQUARE_SUMS, lines, rows->width, sums);
}

HELPER void NAME(project)(int n, const hamsi_prior_rows *rows, int64_t first, int64_t last,
                          const real *lanes, vec shift, int64_t column, double *sums) {
    const real *basis = (const real *)rows->basis + column;
    vec lines[8];
    for (int j = 0; j < n; j++) lines[j] = vsplat(0);
    for (int64_t row = first; row < last; row++) {
        const vec y = vadd(vload(lanes + row * rows->width), shift);
        for (int j = 0; j < n; j++)
            lines[j] = vfma(vsplat(basis[row * rows->basis_size + j]), y, lines[j]);
    }
    NAME(add_lines)(n, lines, rows->width, sums + (HAMSI_SQUARE_SUMS + column) * rows->width);
}

KERNEL void NAME(prior_sums)(const hamsi_prior_rows *rows, int64_t first, int64_t last,
                             const void *centre, double *sums) {
    for (int64_t k = 0; k < rows->width; k += LANES) {
        const real *lanes = (const real *)rows->factors + k;
        const vec shift = centre ? vmul(vsplat(-1), vload((const real *)centre + k)) : vsplat(0);
        int64_t column = 0;
        NAME(sum_squares)(rows, first, last, lanes, shift, sums + k);
        for (; column + 8 <= rows->basis_size; column += 8)
            NAME(project)(8, rows, first, last, lanes, shift, column, sums + k);
        for (; column + 2 <= rows->basis_size; column += 2)
            NAME(project)(2, rows, first, last, lanes, shift, column, sums + k);
        if (column < rows->basis_size)
            NAME(project)(1, rows, first, last, lanes, shift, column, sums + k);
    }
}

HELPER void NAME(pull_rows)(int n, const hamsi_prior_rows *rows, int64_t row,
                            const hamsi_prior_costs *costs, real *out) {
    const int64_t width = rows->width, size = rows->basis_size;
    const real *factors = (const real *)rows->factors, *basis = (const real *)rows->basis;
    const real *counts = (const real *)rows->counts, *weights = (const real *)rows->weights;
    for (int64_t k = 0; k < width; k += LANES) {
        const vec per_entry = vload((const real *)costs->per_entry + k);
        const vec flat = vload((const real *)costs->flat + k);
        vec slopes[8];
        for (int j = 0; j < n; j++)
            slopes[j] = vmul(vfma(vsplat(counts[row + j]), per_entry, flat),
                             vload(factors + (row + j) * width + k));
        for (int64_t column = 0; column < size; column++) {
            const vec force = vload((const real *)costs->forces + column * width + k);
            const vec opposite = vmul(vsplat(-1), force);
            for (int j = 0; j < n; j++)
                slopes[j] = vfma(vsplat(basis[(row + j) * size + column]), opposite, slopes[j]);
        }
        for (int j = 0; j < n; j++) {
            real *to = out + (row + j) * width + k;
            const vec slope = weights ? vmul(vsplat(weights[row + j]), slopes[j]) : slopes[j];
            vstore(to, costs->add ? vadd(vload(to), slope) : slope);
        }
    }
}

KERNEL void NAME(prior_pull)(const hamsi_prior_rows *rows, int64_t first, int64_t last,
                             const hamsi_prior_costs *costs, void *out) {
    /* Stores to `out` cannot be taken to change these copies. */
    const hamsi_prior_rows own_rows = *rows;
    const hamsi_prior_costs own_costs = *costs;
    for (; first + 8 <= last; first += 8)
        NAME(pull_rows)(8, &own_rows, first, &own_costs, (real *)out);
    for (; first < last; first++) NAME(pull_rows)(1, &own_rows, first, &own_costs, (real *)out);
}
