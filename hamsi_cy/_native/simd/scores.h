/* Scores of one row against many columns, rounded to float. The factors need no padding. */
#ifndef HAMSI_SCORES_H
#define HAMSI_SCORES_H

#include "paths.h"

typedef struct {
    int64_t n_cols, rank, stride; /* the stride counts numbers */
    const void *factors;
    const double *biases;
} hamsi_columns;

typedef double (*hamsi_score_kernel)(const void *u, const hamsi_columns *cols, float *scores);

#define HAMSI_BODY "scores_body.h"
#include "each_path.h"

/* scores = factors u + biases. Returns the sum of the squares of those factors and biases, from
 * which the caller bounds the rounding error. It costs nothing while they are in registers. */
static inline double hamsi_score_columns(int path, int is_double, const void *u,
                                         const hamsi_columns *cols, float *scores) {
    static const hamsi_score_kernel kernels[][2] = HAMSI_TABLE(score_columns);
    return kernels[path][is_double](u, cols, scores);
}

#endif
