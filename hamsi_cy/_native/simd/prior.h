/* A prior's two passes over some rows of one side's factors. */
#ifndef HAMSI_PRIOR_H
#define HAMSI_PRIOR_H

#include "paths.h"

/* Rows of `width` numbers, a whole number of vectors. Each has a count of its entries, and
 * `basis_size` covariates in `basis`. */
typedef struct {
    int64_t width, basis_size;
    const void *factors, *counts, *basis;
    const void *weights; /* one for each row, or NULL for ones */
} hamsi_prior_rows;

/* The penalty on a row z with the covariates f is
 *
 *     weight sum over k of ((count per_entry[k] + flat[k]) z[k]^2 / 2 - (f forces)[k] z[k]).
 *
 * The linear term moves the prior's mean away from 0. */
typedef struct {
    const void *per_entry, *flat;
    const void *forces; /* basis_size x width */
    int add;            /* whether the gradient is added to `out`, or replaces it */
} hamsi_prior_costs;

enum { HAMSI_SQUARE_SUMS = 4 };

typedef void (*hamsi_sums_kernel)(const hamsi_prior_rows *rows, int64_t first, int64_t last,
                                  const void *centre, double *sums);
typedef void (*hamsi_pull_kernel)(const hamsi_prior_rows *rows, int64_t first, int64_t last,
                                  const hamsi_prior_costs *costs, void *out);

#define HAMSI_BODY "prior_body.h"
#include "each_path.h"

/* With y = z - centre, adds count z^2, z^2, weight z^2, y^2 and basis' y to the rows of `sums`. */
static inline void hamsi_prior_sums(int path, int is_double, const hamsi_prior_rows *rows,
                                    int64_t first, int64_t last, const void *centre, double *sums) {
    static const hamsi_sums_kernel kernels[][2] = HAMSI_TABLE(prior_sums);
    kernels[path][is_double](rows, first, last, centre, sums);
}

/* Sets the rows of `out` to the gradient of their penalty, or adds that. */
static inline void hamsi_prior_pull(int path, int is_double, const hamsi_prior_rows *rows,
                                    int64_t first, int64_t last, const hamsi_prior_costs *costs,
                                    void *out) {
    static const hamsi_pull_kernel kernels[][2] = HAMSI_TABLE(prior_pull);
    kernels[path][is_double](rows, first, last, costs, out);
}

#endif
