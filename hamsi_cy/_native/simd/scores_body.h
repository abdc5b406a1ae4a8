/* The kernel of scores.h, compiled once for each path and precision. See vector.h. */

HELPER void NAME(score_group)(const real *u, const real *v, int64_t rank, int64_t stride,
                              const real *mask, vec *squares, real *dots) {
    vec sums[4];
    int64_t k = 0;
    for (int j = 0; j < 4; j++) sums[j] = vsplat(0);
    for (; k < rank; k += LANES) {
        /* The last vector overlaps the one before, and the mask clears what they share. */
        const int64_t at = k + LANES <= rank ? k : rank - LANES;
        const vec part = at == k ? vload(u + k) : vmul(vload(u + at), vload(mask));
        for (int j = 0; j < 4; j++) {
            const vec factors = vload(v + j * stride + at);
            sums[j] = vfma(part, factors, sums[j]);
            squares[j] = vfma(factors, factors, squares[j]);
        }
    }
    vsum4(sums, dots);
}

KERNEL double NAME(score_columns)(const void *row, const hamsi_columns *cols, float *scores) {
    const real *u = (const real *)row, *v = (const real *)cols->factors;
    const double *biases = cols->biases;
    const int64_t n_cols = cols->n_cols, rank = cols->rank, stride = cols->stride;
    real mask[LANES], dots[4];
    vec squares[4];
    double total = 0, totals[4] = {0};
    int64_t col = 0;
    for (int j = 0; j < 4; j++) squares[j] = vsplat(0);
    for (int64_t k = 0; k < LANES; k++) mask[k] = k >= LANES - rank % LANES;
    for (; rank >= LANES && col + 4 <= n_cols; col += 4) {
        NAME(score_group)(u, v + col * stride, rank, stride, mask, squares, dots);
        for (int j = 0; j < 4; j++) {
            scores[col + j] = (float)(dots[j] + biases[col + j]);
            totals[j] += biases[col + j] * biases[col + j];
        }
    }
    for (; col < n_cols; col++) {
        real dot = 0, square = 0;
        for (int64_t k = 0; k < rank; k++) {
            dot += u[k] * v[col * stride + k];
            square += v[col * stride + k] * v[col * stride + k];
        }
        scores[col] = (float)(dot + biases[col]);
        total += square + biases[col] * biases[col];
    }
    for (int j = 0; j < 4; j++) total += vsum(squares[j]) + totals[j];
    return total;
}
