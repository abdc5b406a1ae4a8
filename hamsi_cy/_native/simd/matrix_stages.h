/* The block kernel under a loss with an exponential or a logarithm. Part of matrix_body.h.
 *
 * Such a loss is worth vectorising across many entries. So a batch of runs goes through three loops,
 * for scores, slopes and gradients, and its rows are still in cache for the third. The loops are
 * over entries and not runs, because the end of a short run is an unpredictable branch.
 */

/* Starts a batch at `run`, and lists the row of each of its entries. Wide rows get a smaller batch,
 * so as to stay in cache. Returns the run that follows the batch. */
HELPER int64_t NAME(list_batch)(int64_t width, const hamsi_block *block, const hamsi_side *rows,
                                int64_t run, int64_t *n_listed, int32_t *listed) {
    const int64_t enough = width * sizeof(real) > 128 ? 64 : HAMSI_JUDGED - UINT8_MAX;
    int64_t n = 0;
    for (; run < block->n_runs && n < enough; n += block->run_lengths[run++]) {
        const int32_t row = block->run_rows[run];
        int64_t done = 0;
        NAME(prefetch_row)((real *)rows->factors + row * width, width);
        if (rows->gradient) NAME(prefetch_row)((real *)rows->gradient + row * width, width);
        do
            for (int j = 0; j < HAMSI_LISTED; j++) listed[n + done + j] = row;
        while ((done += HAMSI_LISTED) < block->run_lengths[run]);
    }
    *n_listed = n;
    return run;
}

HELPER void NAME(score_entries)(int n, int64_t width, const real *u, const int32_t *rows,
                                const real *v, const int32_t *cols, real *scores) {
    vec sums[4];
    int64_t k = 0;
    for (int j = 0; j < 4; j++) sums[j] = vsplat(0);
    for (; k + LANES <= width; k += LANES)
        for (int j = 0; j < n; j++)
            sums[j] = vfma(vload(u + rows[j] * width + k), vload(v + cols[j] * width + k), sums[j]);
    if (n > 1) vsum4(sums, scores);
    else scores[0] = vsum(sums[0]);
    for (; k < width; k++)
        for (int j = 0; j < n; j++) scores[j] += u[rows[j] * width + k] * v[cols[j] * width + k];
}

HELPER void NAME(run_stages)(int64_t width, const hamsi_block *block, const hamsi_side *rows,
                             const hamsi_side *cols) {
    real staged[HAMSI_JUDGED];
    int32_t listed[HAMSI_JUDGED + HAMSI_LISTED];
    const real *values = (const real *)block->values, *weights = (const real *)block->weights;
    const real *u = (const real *)rows->factors, *v = (const real *)cols->factors;
    real *gu = (real *)rows->gradient, *gv = (real *)cols->gradient;
    for (int64_t run = 0, start = 0, n, j; run < block->n_runs; start += n) {
        const int32_t *index = block->cols + start;
        run = NAME(list_batch)(width, block, rows, run, &n, listed);
        for (j = 0; j + 4 <= n; j += 4)
            NAME(score_entries)(4, width, u, listed + j, v, index + j, staged + j);
        for (; j < n; j++) NAME(score_entries)(1, width, u, listed + j, v, index + j, staged + j);
        NAME(judge)(block->loss, n, staged, values + start, weights ? weights + start : NULL, NULL,
                    block->misfit);
        for (j = 0; gu && j < n; j++) {
            const int64_t row = listed[j] * width, col = index[j] * width;
            real *const v_row = (real *)v + col, *const gv_row = gv + col;
            NAME(add_gradients)(1, width, staged + j, u + row, &v_row, gu + row, &gv_row);
        }
    }
}
