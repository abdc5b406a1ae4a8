/* The kernel over a stretch of a tensor's entries. */
#ifndef HAMSI_TENSOR_H
#define HAMSI_TENSOR_H

#include "loss.h"

#define HAMSI_MAX_ORDER 32
#define HAMSI_TILE 64

/* Entries of one fibre that lie within a vector's length. Bit j of `mask` is set if one of them
 * has the last index `row + j`. */
typedef struct {
    int64_t entry; /* the first of them */
    int32_t row;
    uint32_t mask;
} hamsi_strip;

/* A tensor's entries and its model, with the dimensions in the order that sorts the entries.
 *
 * A fibre is a stretch of entries that differ only in their last index.
 */
typedef struct {
    int order;
    hamsi_loss loss;
    int64_t rank;
    int64_t width; /* numbers in a row: rank, then zeros up to a whole number of vectors */
    const int32_t *indices[HAMSI_MAX_ORDER];
    const uint8_t *fibre_rests; /* how many entries, up to 255, follow each in its fibre; or NULL */
    const hamsi_strip *strips;  /* if set, `indices`, `first` and `end` refer to strips */
    const void *values, *weights; /* the weights may be NULL */
    const void *factors[HAMSI_MAX_ORDER];
    void *gradients[HAMSI_MAX_ORDER]; /* added to, unless they are NULL */
    void *errors;                     /* gets each entry's slope, unless it is NULL */
    int values_are_errors;            /* whether `values` are the slopes themselves; returns 0 */
} hamsi_tensor;

typedef double (*hamsi_tensor_kernel)(const hamsi_tensor *tensor, int64_t first, int64_t end,
                                      hamsi_misfit *misfit);

#define HAMSI_BODY "tensor_body.h"
#include "each_path.h"

/* Works on the entries from `first` up to `end`. Returns their squared errors under the squared
 * loss, and under another adds to `misfit`. */
static inline double hamsi_run_tensor(int path, int is_double, const hamsi_tensor *tensor,
                                      int64_t first, int64_t end, hamsi_misfit *misfit) {
    static const hamsi_tensor_kernel kernels[][2] = HAMSI_TABLE(run_tensor);
    return kernels[path][is_double](tensor, first, end, misfit);
}

#endif
