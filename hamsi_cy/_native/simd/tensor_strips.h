/* The squared loss on nearly full fibres, at a rank of at most LANES. It needs AVX-512's masks.
 *
 * A vector holds a strip's entries rather than a row's components, so a small rank wastes no
 * lanes. The strips that span the same rows of the last dimension form a panel, which works on a
 * transposed copy of those rows and of their gradients.
 */

/* A strip's errors, given the product of its leading rows. They are 0 where it has no entry. */
HELPER vec NAME(strip_errors)(int rank, const hamsi_tensor *t, hamsi_strip strip,
                              const real *leading, const vec *columns) {
    const real *from = (const real *)t->values + strip.entry;
    const vec values = INTRINSIC(maskz_expandloadu)(strip.mask, from);
    if (t->values_are_errors) return values;
    vec predictions = vmul(vsplat(leading[0]), columns[0]);
    for (int k = 1; k < rank; k++) predictions = vfma(vsplat(leading[k]), columns[k], predictions);
    const vec errors = INTRINSIC(maskz_sub)(strip.mask, predictions, values);
    if (t->errors)
        INTRINSIC(mask_compressstoreu)((real *)t->errors + strip.entry, strip.mask, errors);
    return errors;
}

/* The gradients of a strip's leading rows. `later` is the sum of its errors times its last rows. */
HELPER void NAME(add_leading)(int order, const hamsi_tensor *t, int64_t strip, vec later) {
    int64_t places[HAMSI_MAX_ORDER];
    vec rows[HAMSI_MAX_ORDER], up_to[HAMSI_MAX_ORDER];
    for (int d = 0; d < order - 1; d++) {
        places[d] = NAME(place)(t, d, strip);
        rows[d] = NAME(factor)(t, d, places[d]);
        up_to[d] = d ? vmul(up_to[d - 1], rows[d]) : rows[d];
    }
    NAME(pass_back)(order, t, places, 0, rows, up_to, later);
}

/* Up to a tile of one panel's strips. `rank` is a multiple of 4. */
HELPER real NAME(run_strip_tile)(int order, int rank, const hamsi_tensor *t, int64_t first, int n,
                                 const vec *__restrict columns, vec *__restrict slopes) {
    real leading[HAMSI_TILE][LANES], later[HAMSI_TILE][LANES];
    vec squares = vsplat(0);
    for (int j = 0; j < n; j++) {
        vstore(leading[j], NAME(leading_product)(order, t, first + j, 0));
        vstore(later[j], vsplat(0));
    }
    for (int j = 0; j < n; j++) {
        const vec errors = NAME(strip_errors)(rank, t, t->strips[first + j], leading[j], columns);
        squares = vfma(errors, errors, squares);
        if (!t->gradients[0]) continue;
        for (int k = 0; k < rank; k += 4) {
            vec terms[4];
            for (int i = 0; i < 4; i++) {
                slopes[k + i] = vfma(errors, vsplat(leading[j][k + i]), slopes[k + i]);
                terms[i] = vmul(errors, columns[k + i]);
            }
            vsum4(terms, later[j] + k);
        }
    }
    if (t->gradients[0])
        for (int j = 0; j < n; j++) NAME(add_leading)(order, t, first + j, vload(later[j]));
    return t->values_are_errors ? 0 : vsum(squares);
}

/* Only the rows in `used` are touched: the others may be another thread's, or beyond the end. */
HELPER double NAME(run_panel)(int order, int rank, const hamsi_tensor *t, int64_t first,
                              int64_t end, uint32_t used) {
    union {
        vec vectors[LANES];
        real numbers[LANES][LANES];
    } columns, slopes;
    const int64_t place = t->strips[first].row * t->width;
    const real *rows = (const real *)t->factors[order - 1] + place;
    for (int k = 0; k < rank; k++) columns.vectors[k] = slopes.vectors[k] = vsplat(0);
    for (int j = 0; j < LANES; j++)
        if (used >> j & 1)
            for (int k = 0; k < rank; k++) columns.numbers[k][j] = rows[j * t->width + k];

    double loss = 0;
    for (; first < end; first += HAMSI_TILE) {
        const int n = end - first < HAMSI_TILE ? end - first : HAMSI_TILE;
        loss += NAME(run_strip_tile)(order, rank, t, first, n, columns.vectors, slopes.vectors);
    }
    if (!t->gradients[0]) return loss;
    real *gradients = (real *)t->gradients[order - 1] + place;
    for (int j = 0; j < LANES; j++)
        if (used >> j & 1)
            for (int k = 0; k < rank; k++) gradients[j * t->width + k] += slopes.numbers[k][j];
    return loss;
}

HELPER double NAME(run_strips)(int order, hamsi_tensor t, int64_t first, int64_t last) {
    const int rank = (t.rank + 3) / 4 * 4;
    double loss = 0;
    for (int64_t end; first < last; first = end) {
        uint32_t used = 0;
        for (end = first; end < last && t.strips[end].row == t.strips[first].row; end++)
            used |= t.strips[end].mask;
        loss += rank == 4 ? NAME(run_panel)(order, 4, &t, first, end, used)
                          : NAME(run_panel)(order, rank, &t, first, end, used);
    }
    return loss;
}
