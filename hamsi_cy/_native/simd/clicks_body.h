/* The kernel of clicks.h, compiled once for each path and precision. See vector.h. */

HELPER real NAME(dot)(int64_t width, const real *a, const real *b) {
    vec sum = vsplat(0);
    for (int64_t k = 0; k < width; k += LANES) sum = vfma(vload(a + k), vload(b + k), sum);
    return vsum(sum);
}

/* out += c (p.v - target) v for four clicks. Returns their sum of c (p.v - target)^2. */
HELPER real NAME(add_four)(int64_t width, const real *const *v, const real *c, const real *p,
                           real target, real *out) {
    vec sums[4];
    real errors[4], squares = 0;
    for (int j = 0; j < 4; j++) sums[j] = vsplat(0);
    for (int64_t k = 0; k < width; k += LANES)
        for (int j = 0; j < 4; j++) sums[j] = vfma(vload(p + k), vload(v[j] + k), sums[j]);
    vsum4(sums, errors);
    for (int j = 0; j < 4; j++) {
        const real error = errors[j] - target;
        squares += c[j] * error * error;
        sums[j] = vsplat(c[j] * error);
    }
    for (int64_t k = 0; k < width; k += LANES) {
        const vec first = vfma(sums[0], vload(v[0] + k), vmul(sums[1], vload(v[1] + k)));
        const vec second = vfma(sums[2], vload(v[2] + k), vmul(sums[3], vload(v[3] + k)));
        vstore(out + k, vadd(vload(out + k), vadd(first, second)));
    }
    return squares;
}

/* The same for all of a row's clicks. The first pass has the target 1, which gives the gradient,
 * and prefetches the factors. Later ones have the target 0, which gives the Hessian times p. */
HELPER double NAME(add_clicks)(const hamsi_click_row *row, int64_t width, const real *factors,
                               const real *p, int first, real *out) {
    const int64_t n = row->n_clicks, ahead = 8, line = 64 / sizeof(real);
    const int32_t *cols = row->cols;
    const real *confidences = (const real *)row->confidences, *v[4];
    double squares = 0;
    int64_t at = 0;
    for (; at < n; at += 4) {
        if (first && at + ahead + 4 <= row->n_readable)
            for (int j = 0; j < 4; j++)
                for (int64_t k = 0; k < width; k += line)
                    HAMSI_PREFETCH(factors + cols[at + ahead + j] * width + k);
        if (at + 4 > n) break;
        for (int j = 0; j < 4; j++) v[j] = factors + cols[at + j] * width;
        squares += NAME(add_four)(width, v, confidences + at, p, (real)first, out);
    }
    if (at < n) {
        real c[4];
        for (int j = 0; j < 4; j++) {
            v[j] = factors + cols[at + j < n ? at + j : at] * width;
            c[j] = at + j < n ? confidences[at + j] : 0;
        }
        squares += NAME(add_four)(width, v, c, p, (real)first, out);
    }
    return squares;
}

/* Conjugate gradients with a diagonal preconditioner, `gains`. `slope` is half the gradient, and
 * `size` its squared norm under that preconditioner. */
HELPER double NAME(improve)(const hamsi_click_row *row, const hamsi_click_side *side, int64_t width,
                            real *u, real *work) {
    const real *factors = (const real *)side->factors, *usual = (const real *)side->usual;
    const real *spectrum = (const real *)side->spectrum;
    real *diagonal = work, *gains = work + width, *slope = work + 2 * width;
    real *direction = work + 3 * width, *product = work + 4 * width;
    const real weight = (real)row->weight, ridge = (real)row->ridge, n = (real)row->n_clicks;
    for (int64_t k = 0; k < width; k++) {
        diagonal[k] = weight * spectrum[k] + ridge;
        gains[k] = 1 / (diagonal[k] + n * usual[k]);
        slope[k] = diagonal[k] * u[k];
        direction[k] = 0;
    }
    double value = NAME(dot)(width, slope, u);
    value += NAME(add_clicks)(row, width, factors, u, 1, slope);
    real earlier = 1;
    for (int64_t step = 0; step < side->n_steps; step++) {
        for (int64_t k = 0; k < width; k++) product[k] = gains[k] * slope[k];
        const real size = NAME(dot)(width, product, slope), share = step ? size / earlier : 0;
        if (!(size > (IS_DOUBLE ? 1e-30 : 1e-14))) break;
        for (int64_t k = 0; k < width; k++) {
            direction[k] = product[k] + share * direction[k];
            product[k] = diagonal[k] * direction[k];
        }
        NAME(add_clicks)(row, width, factors, direction, 0, product);
        const real curvature = NAME(dot)(width, direction, product);
        if (!(curvature > 0)) break;
        const real length = size / curvature;
        for (int64_t k = 0; k < width; k++) {
            u[k] -= length * direction[k];
            slope[k] -= length * product[k];
        }
        value -= length * size;
        earlier = size;
    }
    return value;
}

KERNEL double NAME(improve_row)(const hamsi_click_row *row, const hamsi_click_side *side, void *u,
                                void *work) {
    /* The loops of the commonest widths are unrolled. */
    switch (side->width) {
    case 32: return NAME(improve)(row, side, 32, (real *)u, (real *)work);
    case 64: return NAME(improve)(row, side, 64, (real *)u, (real *)work);
    default: return NAME(improve)(row, side, side->width, (real *)u, (real *)work);
    }
}
