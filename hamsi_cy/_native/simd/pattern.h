/* Multiplies factors by one block's pattern: its entries' weights, or a 1 for each entry. */
#ifndef HAMSI_PATTERN_H
#define HAMSI_PATTERN_H

#include "paths.h"

/* Entries in runs that share a row. weights may be NULL. */
typedef struct {
    int64_t n_runs;
    const int32_t *run_rows;
    const uint8_t *run_lengths;
    const int32_t *cols;
    const void *weights;
} hamsi_pattern;

typedef void (*hamsi_pattern_kernel)(hamsi_pattern block, int to_runs, int64_t width,
                                     const void *factors, void *out);

#define HAMSI_BODY "pattern_body.h"
#include "each_path.h"

/* For each entry, out[row] += weight factors[col] if `to_runs`, and otherwise
 * out[col] += weight factors[row]. */
static inline void hamsi_add_pattern(int path, int is_double, hamsi_pattern block, int to_runs,
                                     int64_t width, const void *factors, void *out) {
    static const hamsi_pattern_kernel kernels[][2] = HAMSI_TABLE(add_pattern);
    kernels[path][is_double](block, to_runs, width, factors, out);
}

#endif
