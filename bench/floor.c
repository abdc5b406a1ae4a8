/* The loads and stores of a gradient pass, with no arithmetic. Define BYTES, the size of a vector,
 * and VECTORS, how many of them make a row. */
#include <stdint.h>

typedef volatile float vec __attribute__((vector_size(BYTES)));

static inline void visit(const vec *factors, vec *gradient, int64_t row) {
    for (int k = 0; k < VECTORS; k++) (void)factors[row * VECTORS + k];
    for (int k = 0; k < VECTORS; k++) gradient[row * VECTORS + k] = gradient[row * VECTORS + k];
}

/* A run's row is visited once, and a column once for each entry. */
void touch(int64_t n_runs, const int32_t *run_rows, const uint8_t *run_lengths,
           const int32_t *cols, const volatile float *values, const vec *u, vec *grad_u,
           const vec *v, vec *grad_v) {
    for (int64_t run = 0; run < n_runs; run++) {
        visit(u, grad_u, run_rows[run]);
        for (int left = run_lengths[run]; left; left--) {
            (void)*values++;
            visit(v, grad_v, *cols++);
        }
    }
}
