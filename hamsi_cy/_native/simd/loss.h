/* The losses that the kernels know. Each has a class in hamsi_cy/_losses, whose `case` is its
 * number here, and a case in loss_body.h. */
#ifndef HAMSI_LOSS_H
#define HAMSI_LOSS_H

#include "paths.h"

enum { HAMSI_SQUARED, HAMSI_HUBER, HAMSI_LOGISTIC, HAMSI_POISSON, HAMSI_KL, HAMSI_BETA };

/* `offset` is added to every score, and `gain` multiplies the loss. HAMSI_SQUARED has neither. */
typedef struct {
    int kind;
    double parameter, offset, gain;
} hamsi_loss;

/* As Misfit in hamsi_cy/_objective/losses.py. */
typedef struct {
    double deviance, squared_error, scatter, outliers;
} hamsi_misfit;

/* The most entries that are judged at a time. */
#define HAMSI_JUDGED 384

#endif
