/* The tensor kernel, compiled once for each path and precision. See vector.h.
 *
 * It takes a tile of entries through three loops: products, errors, gradients. No step of a loop
 * waits for a horizontal sum in the one before, and the rows are still in cache for the third.
 * The entries of a fibre share their leading rows, whose product and gradients are formed once.
 *
 * `fibres` and mostly `order` and `lanes` are constants where the helpers are inlined.
 */
#include "loss_body.h"

/* Where an entry's row in dimension d begins. */
HELPER int64_t NAME(place)(const hamsi_tensor *t, int d, int64_t entry) {
    return t->indices[d][entry] * t->width;
}

HELPER vec NAME(factor)(const hamsi_tensor *t, int d, int64_t place) {
    return vload((const real *)t->factors[d] + place);
}

HELPER void NAME(add_product)(const hamsi_tensor *t, int d, int64_t place, vec a, vec b) {
    real *gradient = (real *)t->gradients[d] + place;
    vstore(gradient, vfma(a, b, vload(gradient)));
}

/* The product of an entry's rows but the last, from lane k on. */
HELPER vec NAME(leading_product)(int order, const hamsi_tensor *t, int64_t entry, int64_t k) {
    vec product = NAME(factor)(t, 0, NAME(place)(t, 0, entry) + k);
    for (int d = 1; d < order - 1; d++)
        product = vmul(product, NAME(factor)(t, d, NAME(place)(t, d, entry) + k));
    return product;
}

/* The chain rule, from the last dimension back to the first. The leading rows are all but the last.
 * up_to[d] is the product of rows 0 to d, and `later` that of the slope and the rows after d. So
 * the gradient of row d gains up_to[d - 1] later. */
HELPER void NAME(pass_back)(int order, const hamsi_tensor *t, const int64_t *places, int64_t k,
                            const vec *rows, const vec *up_to, vec later) {
    for (int d = order - 2; d > 0; d--) {
        NAME(add_product)(t, d, places[d] + k, later, up_to[d - 1]);
        later = vmul(later, rows[d]);
    }
    NAME(add_product)(t, 0, places[0] + k, later, vsplat(1));
}

/* Where an entry's fibre ends, at `end` at the latest. Without `fibres` each is one of its own. */
HELPER int64_t NAME(fibre_end)(int fibres, const hamsi_tensor *t, int64_t entry, int64_t end) {
    const int64_t next = entry + 1 + (fibres ? t->fibre_rests[entry] : 0);
    return fibres && end < next ? end : next;
}

/* Each entry's product of rows in one vector of lanes, added to its sum unless k is 0. */
HELPER void NAME(multiply)(int order, int fibres, const hamsi_tensor *t, int64_t first,
                           int64_t end, int64_t k, vec *sums) {
    for (int64_t entry = first; entry < end;) {
        const int64_t stop = NAME(fibre_end)(fibres, t, entry, end);
        const vec leading = NAME(leading_product)(order, t, entry, k);
        do {
            const vec last = NAME(factor)(t, order - 1, NAME(place)(t, order - 1, entry) + k);
            vec *sum = sums + (entry - first);
            *sum = k ? vfma(leading, last, *sum) : vmul(leading, last);
        } while (++entry < stop);
    }
}

/* Turns n scores into the loss's slopes. Returns the squared loss's deviance, or else 0. */
HELPER real NAME(compare)(const hamsi_tensor *t, int64_t first, int64_t n, real *scores,
                          real *errors, hamsi_misfit *misfit) {
    const real *values = (const real *)t->values + first;
    const real *weights = t->weights ? (const real *)t->weights + first : NULL;
    if (t->loss.kind != HAMSI_SQUARED) {
        const hamsi_loss loss = t->loss; /* so that no pointer into `t` escapes */
        NAME(judge)(&loss, n, scores, values, weights, NULL, misfit);
        memmove(errors, scores, n * sizeof(real));
        return 0;
    }
    vec squares = vsplat(0);
    int64_t j = 0;
    for (; j + LANES <= n; j += LANES) {
        const vec error = vfma(vsplat(-1), vload(values + j), vload(scores + j));
        const vec slope = weights ? vmul(vload(weights + j), error) : error;
        vstore(errors + j, slope);
        squares = vfma(slope, error, squares);
    }
    real loss = vsum(squares);
    for (; j < n; j++) {
        const real error = scores[j] - values[j];
        errors[j] = weights ? weights[j] * error : error;
        loss += errors[j] * error;
    }
    return loss;
}

/* Each row's gradient gains the error times the product of the entry's other rows. */
HELPER void NAME(add_gradients)(int order, int fibres, const hamsi_tensor *t, int64_t first,
                                int64_t end, int64_t lanes, const real *errors) {
    const int last = order - 1;
    for (int64_t entry = first, stop; entry < end; entry = stop) {
        int64_t places[HAMSI_MAX_ORDER];
        for (int d = 0; d < order; d++) places[d] = NAME(place)(t, d, entry);
        stop = NAME(fibre_end)(fibres, t, entry, end);
        for (int64_t k = 0; k < lanes; k += LANES) {
            vec rows[HAMSI_MAX_ORDER], up_to[HAMSI_MAX_ORDER], later = vsplat(0);
            for (int d = 0; d < last; d++) {
                rows[d] = NAME(factor)(t, d, places[d] + k);
                up_to[d] = d ? vmul(up_to[d - 1], rows[d]) : rows[d];
            }
            int64_t j = entry;
            do {
                const int64_t place = k + (fibres ? NAME(place)(t, last, j) : places[last]);
                const vec error = vsplat(errors[j - first]);
                later = vfma(error, NAME(factor)(t, last, place), later);
                NAME(add_product)(t, last, place, error, up_to[last - 1]);
            } while (fibres && ++j < stop);
            NAME(pass_back)(order, t, places, k, rows, up_to, later);
        }
    }
}

/* The struct is a copy, so the compiler knows that stores to the gradients leave it alone. */
HELPER double NAME(run_tiles)(int order, int fibres, hamsi_tensor t, int64_t first, int64_t last,
                              hamsi_misfit *misfit) {
    vec sums[HAMSI_TILE];
    real tile[HAMSI_TILE];
    double loss = 0;
    for (int j = 0; j < HAMSI_TILE; j++) sums[j] = vsplat(0);
    for (; first < last; first += HAMSI_TILE) {
        const int64_t end = first + HAMSI_TILE < last ? first + HAMSI_TILE : last;
        const real *errors = (const real *)t.values + first;
        if (!t.values_are_errors) {
            real *found = t.errors ? (real *)t.errors + first : tile;
            NAME(multiply)(order, fibres, &t, first, end, 0, sums);
            for (int64_t k = LANES; k < t.rank; k += LANES)
                NAME(multiply)(order, fibres, &t, first, end, k, sums);
            for (int j = 0; j < HAMSI_TILE; j += 4) vsum4(sums + j, tile + j);
            loss += NAME(compare)(&t, first, end - first, tile, found, misfit);
            errors = found;
        }
        if (!t.gradients[0]) continue;
        if (t.rank <= LANES) NAME(add_gradients)(order, fibres, &t, first, end, LANES, errors);
        else NAME(add_gradients)(order, fibres, &t, first, end, t.rank, errors);
    }
    return loss;
}

HELPER double NAME(run_order)(int fibres, const hamsi_tensor *t, int64_t first, int64_t end,
                              hamsi_misfit *misfit) {
    if (t->order == 3) return NAME(run_tiles)(3, fibres, *t, first, end, misfit);
    if (t->order == 4) return NAME(run_tiles)(4, fibres, *t, first, end, misfit);
    return NAME(run_tiles)(t->order, fibres, *t, first, end, misfit);
}

#if PATH == HAMSI_AVX512
#include "tensor_strips.h"
#endif

KERNEL double NAME(run_tensor)(const hamsi_tensor *t, int64_t first, int64_t end,
                               hamsi_misfit *misfit) {
#if PATH == HAMSI_AVX512
    if (t->strips && t->order == 3) return NAME(run_strips)(3, *t, first, end);
    if (t->strips && t->order == 4) return NAME(run_strips)(4, *t, first, end);
    if (t->strips) return NAME(run_strips)(t->order, *t, first, end);
#endif
    if (t->fibre_rests) return NAME(run_order)(1, t, first, end, misfit);
    return NAME(run_order)(0, t, first, end, misfit);
}
