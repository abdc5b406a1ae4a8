/* The kernels of complete.h, compiled once for each path and precision. See vector.h. */

/* Adds one row's product to n vectors of `out`, which stay in registers meanwhile. Even and odd
 * entries have sums of their own, or each would wait for the one before. */
HELPER void NAME(add_row)(int n, int64_t length, const int32_t *cols, const real *values,
                          int64_t width, const real *factors, real *out) {
    vec even[4], odd[4];
    int64_t entry = 0;
    for (int j = 0; j < n; j++) even[j] = vload(out + j * LANES), odd[j] = vsplat(0);
    for (; entry + 2 <= length; entry += 2) {
        const real *first = factors + cols[entry] * width;
        const real *second = factors + cols[entry + 1] * width;
        const vec a = vsplat(values[entry]), b = vsplat(values[entry + 1]);
        for (int j = 0; j < n; j++) {
            even[j] = vfma(a, vload(first + j * LANES), even[j]);
            odd[j] = vfma(b, vload(second + j * LANES), odd[j]);
        }
    }
    if (entry < length) {
        const real *last = factors + cols[entry] * width;
        for (int j = 0; j < n; j++)
            even[j] = vfma(vsplat(values[entry]), vload(last + j * LANES), even[j]);
    }
    for (int j = 0; j < n; j++) vstore(out + j * LANES, vadd(even[j], odd[j]));
}

KERNEL void NAME(add_product)(const hamsi_rows *rows, int64_t width, const void *factors,
                              void *out) {
    for (int64_t row = 0; row < rows->n_rows; row++) {
        const int64_t start = rows->starts[row], length = rows->ends[row] - start;
        const int32_t *cols = rows->cols + start;
        const real *values = (const real *)rows->values + start;
        for (int64_t k = 0; k < width; k += 4 * LANES) {
            const real *from = (const real *)factors + k;
            real *to = (real *)out + row * width + k;
            switch ((width - k) / LANES) {
            case 1: NAME(add_row)(1, length, cols, values, width, from, to); break;
            case 2: NAME(add_row)(2, length, cols, values, width, from, to); break;
            case 3: NAME(add_row)(3, length, cols, values, width, from, to); break;
            default: NAME(add_row)(4, length, cols, values, width, from, to);
            }
        }
    }
}

/* BLAS would first copy the matrix into panels, which takes as long as the product itself when the
 * factors are this narrow. Here 6 rows by SPAN vectors of `out` fill the registers, and the matrix
 * is read where it lies. */
#undef SPAN
#define SPAN (PATH == HAMSI_AVX512 ? 4 : 2)

HELPER void NAME(add_patch)(int n_rows, int n, hamsi_dense x, int64_t ahead, int64_t width,
                            const real *factors, real *out) {
    const real *values = (const real *)x.values;
    vec sums[6][SPAN], parts[SPAN];
    for (int i = 0; i < n_rows; i++)
        for (int j = 0; j < n; j++) sums[i][j] = vsplat(0);
    for (int64_t col = 0; col < x.n_cols; col++, values += x.col_stride, factors += width) {
        HAMSI_PREFETCH((const char *)((uintptr_t)values + ahead));
        for (int j = 0; j < n; j++) parts[j] = vload(factors + j * LANES);
        for (int i = 0; i < n_rows; i++) {
            const vec value = vsplat(values[i * x.row_stride]);
            for (int j = 0; j < n; j++) sums[i][j] = vfma(value, parts[j], sums[i][j]);
        }
    }
    for (int i = 0; i < n_rows; i++)
        for (int j = 0; j < n; j++) {
            real *to = out + i * width + j * LANES;
            vstore(to, vadd(vload(to), sums[i][j]));
        }
}

HELPER void NAME(add_strip)(int n_rows, hamsi_dense x, int64_t ahead, int64_t width,
                            const real *factors, real *out) {
    for (int64_t k = 0; k < width; k += SPAN * LANES) {
        const int64_t n = (width - k) / LANES;
        if (n >= SPAN) NAME(add_patch)(n_rows, SPAN, x, ahead, width, factors + k, out + k);
#if SPAN > 2
        else if (n == 3) NAME(add_patch)(n_rows, 3, x, ahead, width, factors + k, out + k);
        else if (n == 2) NAME(add_patch)(n_rows, 2, x, ahead, width, factors + k, out + k);
#endif
        else NAME(add_patch)(n_rows, 1, x, ahead, width, factors + k, out + k);
    }
}

KERNEL void NAME(add_dense_product)(const hamsi_dense *rows, int64_t width, const void *factors,
                                    void *out) {
    /* The columns are taken `depth` at a time. In a transpose they lie far apart in memory, where
     * the hardware does not prefetch, so fewer are taken and the next ones are asked for. */
    const int along = rows->col_stride == 1;
    const int64_t depth = along ? 1024 : 48;
    const int64_t ahead = (along ? 6 * rows->row_stride : depth * rows->col_stride) * sizeof(real);
    for (int64_t col = 0; col < rows->n_cols; col += depth) {
        const real *from = (const real *)factors + col * width;
        hamsi_dense x = *rows;
        x.n_cols = rows->n_cols - col < depth ? rows->n_cols - col : depth;
        for (int64_t row = 0; row < x.n_rows;) {
            const int whole = row + 6 <= x.n_rows;
            real *to = (real *)out + row * width;
            x.values = (const real *)rows->values + row * x.row_stride + col * x.col_stride;
            if (whole) NAME(add_strip)(6, x, ahead, width, from, to);
            else NAME(add_strip)(1, x, ahead, width, from, to);
            row += whole ? 6 : 1;
        }
    }
}

/* A sweep is serial within a row, so the vectors run across rows. A tile is the transpose of
 * TILE rows: lane k of them all lies at k * TILE. */
#undef TILE
#define TILE (4 * LANES)

/* pull = b - coupling . z, for one lane of a tile. */
HELPER void NAME(find_pull)(int64_t lanes, const real *coupling, const real *b, const real *z,
                            real *pull) {
    vec even[4], odd[4];
    int64_t k = 0;
    for (int j = 0; j < 4; j++) even[j] = odd[j] = vsplat(0);
    for (; k + 2 <= lanes; k += 2)
        for (int j = 0; j < 4; j++) {
            even[j] = vfma(vsplat(coupling[k]), vload(z + k * TILE + j * LANES), even[j]);
            odd[j] = vfma(vsplat(coupling[k + 1]), vload(z + (k + 1) * TILE + j * LANES), odd[j]);
        }
    for (int j = 0; j < 4; j++) {
        if (k < lanes) odd[j] = vfma(vsplat(coupling[k]), vload(z + k * TILE + j * LANES), odd[j]);
        vstore(pull + j * LANES, vfma(vsplat(-1), vadd(even[j], odd[j]), vload(b + j * LANES)));
    }
}

HELPER void NAME(sweep_tile)(const hamsi_quadratic *quadratic, const real *b, real *z) {
    const int64_t lanes = quadratic->lanes;
    for (int64_t k = 0; k < lanes; k++) {
        const real diagonal = ((const real *)quadratic->diagonal)[k];
        const real lower = ((const real *)quadratic->lower)[k];
        const real *coupling = (const real *)quadratic->coupling + k * lanes;
        real pull[TILE], *lane = z + k * TILE;
        if (diagonal == 0) continue;
        NAME(find_pull)(lanes, coupling, b + k * TILE, z, pull);
        const real inverse = 1 / diagonal;
        for (int i = 0; i < TILE; i++) {
            const real best = pull[i] * inverse;
            lane[i] = best > lower ? best : lower;
        }
    }
}

KERNEL void NAME(sweep_rows)(const hamsi_quadratic *quadratic, int64_t n_rows, const void *b,
                             const void *start, void *z, void *work) {
    const int64_t lanes = quadratic->lanes, width = quadratic->width;
    const real *l1 = (const real *)quadratic->l1;
    real *b_tile = (real *)work, *z_tile = b_tile + lanes * TILE;
    for (int64_t first = 0; first < n_rows; first += TILE) {
        const int64_t n = n_rows - first < TILE ? n_rows - first : TILE;
        const real *b_rows = (const real *)b + first * width;
        const real *start_rows = (const real *)start + first * width;
        real *z_rows = (real *)z + first * width;
        if (n < TILE) memset(work, 0, 2 * lanes * TILE * sizeof(real));
        for (int64_t i = 0; i < n; i++)
            for (int64_t k = 0; k < lanes; k++) {
                b_tile[k * TILE + i] = b_rows[i * width + k] - l1[k];
                z_tile[k * TILE + i] = start_rows[i * width + k];
            }
        for (int64_t sweep = 0; sweep < quadratic->n_sweeps; sweep++)
            NAME(sweep_tile)(quadratic, b_tile, z_tile);
        for (int64_t i = 0; i < n; i++) {
            for (int64_t k = 0; k < lanes; k++) z_rows[i * width + k] = z_tile[k * TILE + i];
            for (int64_t k = lanes; k < width; k++) z_rows[i * width + k] = 0;
        }
    }
}
