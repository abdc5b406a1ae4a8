/* The block kernel, compiled once for each path and precision. See vector.h.
 *
 * `job`, `n` and mostly `width` are constants where the helpers are inlined, so their branches
 * vanish and their loops unroll. A group is n entries of one row, four until its run ends. They
 * share one horizontal sum and one visit to the row's gradient. In a descent each group waits for
 * the one before, so under the squared loss and without bounds it takes eight.
 */
#include "loss_body.h"

/* Prefetches up to 8 cache lines of a row. The hardware's own prefetching takes over from there. */
HELPER void NAME(prefetch_row)(const real *row, int64_t width) {
    const int64_t line = 64 / sizeof(real);
    for (int64_t k = 0; k < width && k < 8 * line; k += line) HAMSI_PREFETCH(row + k);
}

HELPER void NAME(dots)(int n, int64_t width, const real *u, real *const *v, real *dots) {
    vec sums[4];
    int64_t k = 0;
    for (int j = 0; j < 4; j++) sums[j] = vsplat(0);
    for (; k + LANES <= width; k += LANES) {
        const vec uk = vload(u + k);
        for (int j = 0; j < n; j++) sums[j] = vfma(uk, vload(v[j] + k), sums[j]);
    }
    if (n > 1) vsum4(sums, dots);
    else dots[0] = vsum(sums[0]);
    for (; k < width; k++)
        for (int j = 0; j < n; j++) dots[j] += u[k] * v[j][k];
}

/* gu += sum_j e_j v_j and gv_j += e_j u. A repeated cell makes two gv_j the same row. */
HELPER void NAME(add_gradients)(int n, int64_t width, const real *errors, const real *u,
                                real *const *v, real *gu, real *const *gv) {
    vec e[4];
    int64_t k = 0;
    for (int j = 0; j < n; j++) e[j] = vsplat(errors[j]);
    for (; k + LANES <= width; k += LANES) {
        const vec uk = vload(u + k);
        vec sum = vload(gu + k);
        for (int j = 0; j < n; j++) sum = vfma(e[j], vload(v[j] + k), sum);
        vstore(gu + k, sum);
        for (int j = 0; j < n; j++) vstore(gv[j] + k, vfma(e[j], uk, vload(gv[j] + k)));
    }
    for (; k < width; k++)
        for (int j = 0; j < n; j++) {
            gu[k] += errors[j] * v[j][k];
            gv[j][k] += errors[j] * u[k];
        }
}

/* u -= gains (step sum_j e_j v_j + n decay u) within the bounds, and each v_j likewise.
 * Rows must be padded. */
HELPER void NAME(descend)(int n, int64_t width, const real *errors, real *u, real *const *v,
                          const real *u_rate, const real *const *v_rate, const real *u_gains,
                          const real *v_gains, const real *lower) {
    vec e[8], v_step[8], v_decay[8];
    const vec u_step = vsplat(-u_rate[0]), u_decay = vsplat(-n * u_rate[1]);
    for (int j = 0; j < n; j++) {
        e[j] = vsplat(errors[j]);
        v_step[j] = vsplat(-errors[j] * v_rate[j][0]);
        v_decay[j] = vsplat(-v_rate[j][1]);
    }
    for (int64_t k = 0; k < width; k += LANES) {
        const vec uk = vload(u + k), gain = vload(v_gains + k);
        vec sum = vsplat(0);
        for (int j = 0; j < n; j++) {
            const vec vk = vload(v[j] + k);
            sum = vfma(e[j], vk, sum);
            const vec moved = vfma(gain, vfma(v_step[j], uk, vmul(v_decay[j], vk)), vk);
            vstore(v[j] + k, lower ? vmax(vload(lower + k), moved) : moved);
        }
        const vec change = vfma(u_step, sum, vmul(u_decay, uk));
        const vec moved = vfma(vload(u_gains + k), change, uk);
        vstore(u + k, lower ? vmax(vload(lower + k), moved) : moved);
    }
}

/* Turns a group's scores into slopes. Returns the squared loss's deviance, or else 0. */
HELPER real NAME(compare)(int job, int n, const hamsi_block *block, int64_t first, real *errors) {
    const real *values = (const real *)block->values + first;
    const real *weights = block->weights ? (const real *)block->weights + first : NULL;
    real loss = 0;
    if (job == HAMSI_DAMPED_DESCENT) {
        /* The steps suit a curvature of 1, and would overshoot where it is far above that. So a
         * slope is divided by (curvature + |slope|) / 3 if that exceeds 1. */
        real slopes[4], curvatures[4] = {0};
        memcpy(slopes, errors, n * sizeof(real));
        NAME(judge)(block->loss, n, slopes, values, weights, curvatures, block->misfit);
        for (int j = 0; j < n; j++)
            errors[j] = slopes[j] / NAME(max)((curvatures[j] + NAME(abs)(slopes[j])) / 3, 1);
        return 0;
    }
    for (int j = 0; j < n; j++) {
        const real error = errors[j] - values[j];
        errors[j] = weights ? weights[j] * error : error;
        loss += errors[j] * error;
    }
    return loss;
}

/* Adds each entry's weighted squared error to the sums of its row and its column. Under the Huber
 * loss the errors are clipped at its threshold. */
HELPER void NAME(add_squares)(int n, const hamsi_block *block, int64_t first, const real *scores,
                              double *row_sum, double *col_sums) {
    const real *values = (const real *)block->values, *weights = (const real *)block->weights;
    const hamsi_loss *loss = block->loss;
    double sum = 0;
    for (int64_t entry = first; entry < first + n; entry++) {
        const real score = scores[entry - first] + (real)loss->offset;
        real error = (loss->kind == HAMSI_POISSON ? NAME(exp)(score) : score) - values[entry];
        if (loss->kind == HAMSI_HUBER) error = NAME(clip)(error, (real)loss->parameter);
        const double square = (double)error * error * (weights ? weights[entry] : 1);
        col_sums[block->cols[entry]] += square;
        sum += square;
    }
    *row_sum += sum;
}

HELPER real NAME(run_group)(int job, int n, int64_t width, const hamsi_block *block,
                            const hamsi_side *rows, const hamsi_side *cols, int64_t row,
                            int64_t first) {
    const int32_t *index = block->cols + first;
    real *u = (real *)rows->factors + row * width, *v[8], errors[8];

    if (job != HAMSI_VALUE && job != HAMSI_ERRORS && width > LANES && first + n + 8 <= block->n_entries)
        for (int j = 0; j < n; j++)
            NAME(prefetch_row)((const real *)cols->factors + index[j + 8] * width, width);
    for (int j = 0; j < n; j++) v[j] = (real *)cols->factors + index[j] * width;
    NAME(dots)(n < 4 ? n : 4, width, u, v, errors);
    if (n == 8) NAME(dots)(4, width, u, v + 4, errors + 4);
    if (job == HAMSI_ERRORS) {
        NAME(add_squares)(n, block, first, errors, (double *)rows->gradient + row,
                          (double *)cols->gradient);
        return 0;
    }
    const real loss = NAME(compare)(job, n, block, first, errors);

    if (job == HAMSI_GRADIENT) {
        real *gu = (real *)rows->gradient + row * width, *gv[4];
        for (int j = 0; j < n; j++) gv[j] = (real *)cols->gradient + index[j] * width;
        NAME(add_gradients)(n, width, errors, u, v, gu, gv);
    } else if (job != HAMSI_VALUE) {
        const real *rates[8];
        for (int j = 0; j < n; j++) rates[j] = (const real *)cols->rates + 2 * (int64_t)index[j];
        NAME(descend)(n, width, errors, u, v, (const real *)rows->rates + 2 * row, rates,
                      (const real *)rows->gains, (const real *)cols->gains,
                      n == 8 ? NULL : (const real *)rows->lower);
    }
    return loss;
}

HELPER double NAME(run_rows)(int job, int64_t width, const hamsi_block *block,
                             const hamsi_side *rows, const hamsi_side *cols) {
    double loss = 0;
    for (int64_t run = 0, entry = 0; run < block->n_runs; run++) {
        const int64_t row = block->run_rows[run], end = entry + block->run_lengths[run];
        if (run + 6 < block->n_runs) {
            const int64_t ahead = block->run_rows[run + 6] * width;
            NAME(prefetch_row)((real *)rows->factors + ahead, width);
            if (job == HAMSI_GRADIENT) NAME(prefetch_row)((real *)rows->gradient + ahead, width);
        }
#define HAMSI_GROUP(n) NAME(run_group)(job, n, width, block, rows, cols, row, entry)
        if (job == HAMSI_DESCENT && !rows->lower)
            for (; entry + 8 <= end; entry += 8) loss += HAMSI_GROUP(8);
        for (; entry + 4 <= end; entry += 4) loss += HAMSI_GROUP(4);
        switch (end - entry) {
        case 1: loss += HAMSI_GROUP(1); break;
        case 2: loss += HAMSI_GROUP(2); break;
        case 3: loss += HAMSI_GROUP(3); break;
        }
#undef HAMSI_GROUP
        entry = end;
    }
    return loss;
}

#include "matrix_runs.h"
#include "matrix_stages.h"

/* The structs are copies, so the compiler knows that stores to the factors leave them alone. */
HELPER double NAME(run_job)(int job, int64_t width, hamsi_block block, hamsi_side rows,
                            hamsi_side cols) {
    if (job != HAMSI_STAGES) return NAME(run_rows)(job, width, &block, &rows, &cols);
    NAME(run_stages)(width, &block, &rows, &cols);
    return 0;
}

HELPER double NAME(run_width)(int job, const hamsi_block *block, int64_t width,
                              const hamsi_side *rows, const hamsi_side *cols) {
    if (width == LANES) return NAME(run_job)(job, LANES, *block, *rows, *cols);
    if (width == 2 * LANES) return NAME(run_job)(job, 2 * LANES, *block, *rows, *cols);
    if (width == 3 * LANES) return NAME(run_job)(job, 3 * LANES, *block, *rows, *cols);
    if (width == 4 * LANES) return NAME(run_job)(job, 4 * LANES, *block, *rows, *cols);
    return NAME(run_job)(job, width, *block, *rows, *cols);
}

KERNEL double NAME(run_block)(int job, const hamsi_block *block, int64_t width,
                              const hamsi_side *rows, const hamsi_side *cols) {
    if (job == HAMSI_GRADIENT) {
        hamsi_block rest = *block;
        const double loss = NAME(take_long_runs)(&rest, width, rows, cols);
        return loss + NAME(run_width)(HAMSI_GRADIENT, &rest, width, rows, cols);
    }
    if (job == HAMSI_ERRORS) return NAME(run_job)(HAMSI_ERRORS, width, *block, *rows, *cols);
    if (job == HAMSI_DESCENT) return NAME(run_width)(HAMSI_DESCENT, block, width, rows, cols);
    return NAME(run_width)(HAMSI_VALUE, block, width, rows, cols);
}

KERNEL double NAME(judge_block)(int job, const hamsi_block *block, int64_t width,
                                const hamsi_side *rows, const hamsi_side *cols) {
    if (job != HAMSI_DESCENT) return NAME(run_width)(HAMSI_STAGES, block, width, rows, cols);
    return NAME(run_job)(HAMSI_DAMPED_DESCENT, width, *block, *rows, *cols);
}
