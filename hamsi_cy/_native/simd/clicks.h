/* Conjugate-gradient steps on one row's factors, with the other side's held fixed. */
#ifndef HAMSI_CLICKS_H
#define HAMSI_CLICKS_H

#include "paths.h"

/* A row's factors u minimise
 *
 *     sum over its clicks of c (u.v - 1)^2  +  sum over k of (weight spectrum[k] + ridge) u[k]^2,
 *
 * where c is a click's confidence and v the factors of its column. The term in `spectrum` is the
 * cost u'Gu of pulling all the row's cells towards 0. The caller has changed the basis so that G,
 * the weighted Gram matrix of the other side, is diagonal, and `spectrum` is that diagonal. */
typedef struct {
    int64_t n_clicks, n_readable; /* n_readable elements of cols may be read, for prefetching */
    const int32_t *cols;
    const void *confidences;
    double weight, ridge;
} hamsi_click_row;

/* Each of the arrays has rows of `width` numbers, which is a whole number of vectors. */
typedef struct {
    int64_t width, n_steps;
    const void *factors, *spectrum;
    const void *usual; /* the mean of v[k]^2: a typical click's part of the Hessian's diagonal */
} hamsi_click_side;

enum { HAMSI_CLICK_WORK = 5 }; /* the rows that `work` needs */

typedef double (*hamsi_click_kernel)(const hamsi_click_row *row, const hamsi_click_side *side,
                                     void *u, void *work);

#define HAMSI_BODY "clicks_body.h"
#include "each_path.h"

/* Improves u in place, and returns its objective. */
static inline double hamsi_improve_row(int path, int is_double, const hamsi_click_row *row,
                                       const hamsi_click_side *side, void *u, void *work) {
    static const hamsi_click_kernel kernels[][2] = HAMSI_TABLE(improve_row);
    return kernels[path][is_double](row, side, u, work);
}

#endif
