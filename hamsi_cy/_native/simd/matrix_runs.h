/* The squared loss's gradient for long runs. Part of matrix_body.h.
 *
 * A run's row and its gradient stay in registers, so `vectors` must be a constant. The run's errors
 * come first and its updates after them, so that no update waits for a horizontal sum.
 */

/* Reads up to three entries past the run's end, which avoids an unpredictable branch. */
HELPER void NAME(run_errors)(int vectors, const vec *u, const real *factors, const int32_t *index,
                             const real *values, int64_t n, real *errors) {
    int64_t j = 0;
    do {
        vec sums[4];
        real dots[4];
        for (int i = 0; i < 4; i++) {
            const real *v = factors + index[j + i] * (vectors * LANES);
            sums[i] = vmul(u[0], vload(v));
            for (int k = 1; k < vectors; k++) sums[i] = vfma(u[k], vload(v + k * LANES), sums[i]);
        }
        vsum4(sums, dots);
        for (int i = 0; i < 4; i++) dots[i] -= values[j + i];
        memcpy(errors + j, dots, sizeof dots);
    } while ((j += 4) < n);
}

HELPER real NAME(run_updates)(int vectors, const vec *u, real *gradient, const hamsi_side *cols,
                              const int32_t *index, const real *errors, const real *slopes,
                              int64_t n) {
    vec gu[HAMSI_HELD];
    real loss = 0;
    int64_t j = 0;
    for (int k = 0; k < vectors; k++) gu[k] = vload(gradient + k * LANES);
    do {
        const real *v = (const real *)cols->factors + index[j] * (vectors * LANES);
        real *gv = (real *)cols->gradient + index[j] * (vectors * LANES);
        const vec slope = vsplat(slopes[j]);
        loss += slopes[j] * errors[j];
        for (int k = 0; k < vectors; k++) {
            gu[k] = vfma(slope, vload(v + k * LANES), gu[k]);
            vstore(gv + k * LANES, vfma(slope, u[k], vload(gv + k * LANES)));
        }
    } while (++j < n);
    for (int k = 0; k < vectors; k++) vstore(gradient + k * LANES, gu[k]);
    return loss;
}

/* Leaves in `rest` the last runs, which are too near the block's end to read past. */
HELPER double NAME(hold_runs)(int vectors, hamsi_block *rest, hamsi_side rows, hamsi_side cols) {
    const hamsi_block block = *rest;
    const real *values = (const real *)block.values, *weights = (const real *)block.weights;
    real errors[UINT8_MAX + 4], weighted[UINT8_MAX];
    double loss = 0;
    int64_t run = 0, first = 0;
    for (; run + 3 < block.n_runs; first += block.run_lengths[run++]) {
        const int64_t row = block.run_rows[run] * (vectors * LANES), n = block.run_lengths[run];
        const int32_t *index = block.cols + first;
        vec u[HAMSI_HELD];
        for (int k = 0; k < vectors; k++) u[k] = vload((const real *)rows.factors + row + k * LANES);
        NAME(run_errors)(vectors, u, (const real *)cols.factors, index, values + first, n, errors);
        for (int64_t j = 0; weights && j < n; j++) weighted[j] = weights[first + j] * errors[j];
        loss += NAME(run_updates)(vectors, u, (real *)rows.gradient + row, &cols, index, errors,
                                  weights ? weighted : errors, n);
    }
    rest->n_runs -= run, rest->run_rows += run, rest->run_lengths += run;
    rest->n_entries -= first, rest->cols += first;
    rest->values = values + first, rest->weights = weights ? weights + first : NULL;
    return loss;
}

/* Does as much of the block as suits this kernel, if any. What remains is left in `rest`. */
KERNEL double NAME(take_long_runs)(hamsi_block *rest, int64_t width, const hamsi_side *rows,
                                   const hamsi_side *cols) {
    if (width % LANES || rest->n_entries < HAMSI_LONG_RUN * rest->n_runs) return 0;
    switch (width / LANES) {
    case 1: return NAME(hold_runs)(1, rest, *rows, *cols);
    case 2: return NAME(hold_runs)(2, rest, *rows, *cols);
    case 3: return NAME(hold_runs)(3, rest, *rows, *cols);
    case 4: return NAME(hold_runs)(4, rest, *rows, *cols);
    case 5: return NAME(hold_runs)(5, rest, *rows, *cols);
    case 6: return NAME(hold_runs)(6, rest, *rows, *cols);
    case 7: return NAME(hold_runs)(7, rest, *rows, *cols);
    case 8: return NAME(hold_runs)(8, rest, *rows, *cols);
    default: return 0;
    }
}
