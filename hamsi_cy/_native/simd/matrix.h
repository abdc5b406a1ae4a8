/* Kernels over one block of a matrix's entries. */
#ifndef HAMSI_MATRIX_H
#define HAMSI_MATRIX_H

#include "loss.h"

/* Entries in runs that share a row. weights may be NULL. */
typedef struct {
    int64_t n_runs, n_entries;
    const int32_t *run_rows;
    const uint8_t *run_lengths;
    const int32_t *cols;
    const void *values, *weights;
    const hamsi_loss *loss; /* NULL is the squared one */
    hamsi_misfit *misfit; /* added to, under any other loss */
} hamsi_block;

/* One side's factors, `width` numbers a row, and what a kernel needs beside them. */
typedef struct {
    void *factors;
    void *gradient;    /* added to. For HAMSI_ERRORS it is a double for each row: its squares */
    const void *rates; /* HAMSI_DESCENT: a step and a decay for each row */
    const void *gains; /* HAMSI_DESCENT: a multiplier of both for each lane */
    const void *lower; /* HAMSI_DESCENT: a bound for each lane, or NULL */
} hamsi_side;

enum { HAMSI_VALUE, HAMSI_GRADIENT, HAMSI_DESCENT, HAMSI_ERRORS };
/* Under a loss other than the squared one, the value and the gradient are done as HAMSI_STAGES
 * (see matrix_stages.h), and the descent as HAMSI_DAMPED_DESCENT. */
enum { HAMSI_STAGES = 4, HAMSI_DAMPED_DESCENT };

/* matrix_stages.h copies a run's row index this many times at once, whatever the run's length. */
#define HAMSI_LISTED 32
/* matrix_runs.h holds a row of up to HAMSI_HELD vectors in registers. That pays if the block's
 * runs have HAMSI_LONG_RUN entries or more on average. */
#define HAMSI_HELD 8
#define HAMSI_LONG_RUN 4

typedef double (*hamsi_block_kernel)(int job, const hamsi_block *block, int64_t width,
                                     const hamsi_side *rows, const hamsi_side *cols);

#define HAMSI_BODY "matrix_body.h"
#include "each_path.h"

/* Does `job` on the block, and under the squared loss returns its weighted squared errors. */
static inline double hamsi_run_block(int path, int is_double, int job, const hamsi_block *block,
                                     int64_t width, const hamsi_side *rows,
                                     const hamsi_side *cols) {
    static const hamsi_block_kernel squared[][2] = HAMSI_TABLE(run_block);
    static const hamsi_block_kernel others[][2] = HAMSI_TABLE(judge_block);
    const int is_squared =
        job == HAMSI_ERRORS || !block->loss || block->loss->kind == HAMSI_SQUARED;
    return (is_squared ? squared : others)[path][is_double](job, block, width, rows, cols);
}

#endif
