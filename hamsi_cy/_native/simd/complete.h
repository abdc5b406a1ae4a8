/* Kernels for a matrix whose absent cells are zeros. Factors are rows of `width` numbers, padded
 * to whole vectors. */
#ifndef HAMSI_COMPLETE_H
#define HAMSI_COMPLETE_H

#include "paths.h"

/* A sweep works on a tile of rows. One lane of a tile takes at most four AVX-512 vectors. */
#define HAMSI_TILE_BYTES 256

/* Rows of a sparse matrix. Row i has the entries from starts[i] up to ends[i]. */
typedef struct {
    int64_t n_rows;
    const int64_t *starts, *ends;
    const int32_t *cols;
    const void *values;
} hamsi_rows;

/* Rows of a dense matrix, or of its transpose. The strides count numbers. */
typedef struct {
    int64_t n_rows, n_cols, row_stride, col_stride;
    const void *values;
} hamsi_dense;

/* What each row z minimises, given its b: z'Gz / 2 - (b - l1)'z, with z >= lower. */
typedef struct {
    int64_t lanes, width, n_sweeps;
    const void *coupling; /* G with zeros on its diagonal, lanes x lanes */
    const void *diagonal; /* 0 for a lane that is to stay as it is */
    const void *l1, *lower;
} hamsi_quadratic;

typedef void (*hamsi_product_kernel)(const hamsi_rows *rows, int64_t width, const void *factors,
                                     void *out);
typedef void (*hamsi_dense_kernel)(const hamsi_dense *rows, int64_t width, const void *factors,
                                   void *out);
typedef void (*hamsi_sweep_kernel)(const hamsi_quadratic *quadratic, int64_t n_rows,
                                   const void *b, const void *start, void *z, void *work);

#define HAMSI_BODY "complete_body.h"
#include "each_path.h"

/* out += rows factors */
static inline void hamsi_add_product(int path, int is_double, const hamsi_rows *rows,
                                     int64_t width, const void *factors, void *out) {
    static const hamsi_product_kernel kernels[][2] = HAMSI_TABLE(add_product);
    kernels[path][is_double](rows, width, factors, out);
}

static inline void hamsi_add_dense_product(int path, int is_double, const hamsi_dense *rows,
                                           int64_t width, const void *factors, void *out) {
    static const hamsi_dense_kernel kernels[][2] = HAMSI_TABLE(add_dense_product);
    kernels[path][is_double](rows, width, factors, out);
}

/* Coordinate descent from `start` to z. Each of n_sweeps sweeps sets, for each k in turn,
 *
 *     z[k] = max(lower[k], (b[k] - l1[k] - sum over j != k of G[k][j] z[j]) / G[k][k]).
 *
 * `work` holds 2 * lanes * HAMSI_TILE_BYTES bytes. */
static inline void hamsi_sweep_rows(int path, int is_double, const hamsi_quadratic *quadratic,
                                    int64_t n_rows, const void *b, const void *start, void *z,
                                    void *work) {
    static const hamsi_sweep_kernel kernels[][2] = HAMSI_TABLE(sweep_rows);
    kernels[path][is_double](quadratic, n_rows, b, start, z, work);
}

#endif
