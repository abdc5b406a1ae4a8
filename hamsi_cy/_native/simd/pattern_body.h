/* The pattern's kernel, compiled once for each path and precision. See vector.h. */

/* Takes n vectors of each row, with n a constant so that those of a run's row stay in registers. */
HELPER void NAME(add_vectors)(int n, const hamsi_pattern *block, int to_runs, int64_t width,
                              const real *factors, real *out) {
    const real *weights = (const real *)block->weights;
    for (int64_t run = 0, entry = 0; run < block->n_runs; run++) {
        const int64_t row = block->run_rows[run] * width, end = entry + block->run_lengths[run];
        vec own[4];
        for (int k = 0; k < n; k++) own[k] = vload((to_runs ? out : factors) + row + k * LANES);
        for (; entry < end; entry++) {
            const vec weight = vsplat(weights ? weights[entry] : 1);
            for (int k = 0; k < n; k++) {
                const int64_t col = block->cols[entry] * width + k * LANES;
                if (to_runs) own[k] = vfma(weight, vload(factors + col), own[k]);
                else vstore(out + col, vfma(weight, own[k], vload(out + col)));
            }
        }
        for (int k = 0; to_runs && k < n; k++) vstore(out + row + k * LANES, own[k]);
    }
}

/* The same for the last n numbers of each row, which do not fill a vector. */
HELPER void NAME(add_numbers)(int64_t n, const hamsi_pattern *block, int to_runs, int64_t width,
                              const real *factors, real *out) {
    const real *weights = (const real *)block->weights;
    for (int64_t run = 0, entry = 0; run < block->n_runs; run++) {
        const int64_t row = block->run_rows[run] * width, end = entry + block->run_lengths[run];
        for (; entry < end; entry++) {
            const int64_t col = block->cols[entry] * width;
            const int64_t from = to_runs ? col : row, to = to_runs ? row : col;
            const real weight = weights ? weights[entry] : 1;
            for (int64_t k = 0; k < n; k++) out[to + k] += weight * factors[from + k];
        }
    }
}

HELPER void NAME(add_all)(const hamsi_pattern *block, int to_runs, int64_t width,
                          const real *factors, real *out) {
    int64_t k = 0;
    for (; k + 4 * LANES <= width; k += 4 * LANES)
        NAME(add_vectors)(4, block, to_runs, width, factors + k, out + k);
    switch ((width - k) / LANES) {
    case 1: NAME(add_vectors)(1, block, to_runs, width, factors + k, out + k); break;
    case 2: NAME(add_vectors)(2, block, to_runs, width, factors + k, out + k); break;
    case 3: NAME(add_vectors)(3, block, to_runs, width, factors + k, out + k); break;
    }
    k = width - width % LANES;
    if (k == width) return;
    if (width == 1) NAME(add_numbers)(1, block, to_runs, 1, factors, out);
    else NAME(add_numbers)(width - k, block, to_runs, width, factors + k, out + k);
}

KERNEL void NAME(add_pattern)(hamsi_pattern block, int to_runs, int64_t width, const void *factors,
                              void *out) {
    if (to_runs) NAME(add_all)(&block, 1, width, (const real *)factors, (real *)out);
    else NAME(add_all)(&block, 0, width, (const real *)factors, (real *)out);
}
