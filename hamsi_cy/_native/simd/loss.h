/* The losses that the kernels know. Each has a class in hamsi_cy/_objective, whose `case` is its
 * number here, and a case in loss_body.h. */
#ifndef HAMSI_LOSS_H
#define HAMSI_LOSS_H

#include "paths.h"

enum { HAMSI_SQUARED, HAMSI_HUBER, HAMSI_LOGISTIC, HAMSI_POISSON, HAMSI_KL, HAMSI_BETA };

/* `parameter` is Huber's threshold, KL's `whole`, or beta. `offset` is added to every score, and
 * `gain` multiplies the loss. HAMSI_SQUARED has none of them. */
typedef struct {
    int kind;
    double parameter, offset, gain;
} hamsi_loss;

/* Weighted sums over entries. The deviance is twice the loss. Under Huber's loss `scatter` sums
 * the squares of the clipped errors, and `outliers` counts the errors beyond the threshold, each in
 * full from 8 times that. Under other losses they are the deviance and 0. */
typedef struct {
    double deviance, squared_error, scatter, outliers;
} hamsi_misfit;

/* The most entries whose loss is evaluated in one call. Their arrays are on the stack. */
#define HAMSI_JUDGED 384

#endif
