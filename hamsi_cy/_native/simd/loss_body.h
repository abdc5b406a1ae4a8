/* The losses, compiled once for each path and precision. See vector.h.
 *
 * Each is written for one entry and without a branch, and the compiler vectorises it across them.
 */
#include "elementary.h"

/* One entry's results. The deviance is twice the loss. The slope and the curvature are the loss's
 * first and second derivatives with respect to the score. */
typedef struct {
    real deviance, slope, curvature, squared_error;
} NAME(verdict);

/* With the error e and the slope s = clip(e, threshold), Huber's deviance is s (2 e - s).
 *
 * This returns that less 2 threshold |value - near|, where `near` is the value clipped to 8
 * thresholds. The part left out does not depend on the score, and for a wild value it is so large
 * that every change of the sum would be lost to rounding beside it. */
HELPER NAME(verdict) NAME(huber)(real threshold, real score, real value) {
    const real error = score - value, slope = NAME(clip)(error, threshold);
    const real near = NAME(clip)(value, 8 * threshold), beyond = value - near;
    /* Exactly 0 while the score is far short of the value. */
    const real far_part = (threshold + (beyond > 0 ? slope : -slope)) * NAME(abs)(beyond);
    const real deviance = slope * (2 * (score - near) - slope) - 2 * far_part;
    /* The true curvature beyond the threshold is 0, which would give Newton's method no step. */
    const real flat = (real)0.01 * threshold / NAME(abs)(error);
    return (NAME(verdict)){deviance, slope, slope == error ? 1 : flat, error * error};
}

/* loss = log(1 + exp(score)) - value score, in terms of exp(-|score|), which cannot overflow. */
HELPER NAME(verdict) NAME(logistic)(real score, real value) {
    const real odds = NAME(exp)(-NAME(abs)(score)), likelier = 1 / (1 + odds);
    const real slope = score > 0 ? (1 - value) - odds * likelier : odds * likelier - value;
    const real loss = (NAME(max)(score, 0) - value * score) + NAME(log)(1 + odds);
    return (NAME(verdict)){2 * loss, slope, odds * likelier * likelier, slope * slope};
}

/* loss = value log(value / mean) + mean - value, where mean = exp(score). */
HELPER NAME(verdict) NAME(poisson)(real score, real value) {
    const real mean = NAME(exp)(score), slope = mean - value;
    const real loss = value * (NAME(log)(value) - score) + slope;
    return (NAME(verdict)){2 * loss, slope, mean, slope * slope};
}

/* The same loss where the score is the mean: the generalised Kullback-Leibler divergence.
 *
 * If `whole` is 0, the loss lacks its term `mean`, and the squared error its term mean^2. A cell of
 * 0 has only those terms, and the caller can sum them over all cells at once from the factors. */
HELPER NAME(verdict) NAME(kl)(real whole, real score, real value) {
    const real mean = NAME(max)(score, (real)PICK(1e-30, 1e-150)), ratio = value / mean;
    const real loss = value * NAME(log)(ratio) + (whole * mean - value);
    const real squared_error = value * (value - 2 * mean) + whole * mean * mean;
    return (NAME(verdict)){2 * loss, whole - ratio, ratio / mean, squared_error};
}

/* The beta divergence. With r = value / mean, it is
 *
 *     mean^beta (r^beta - 1 - beta (r - 1)) / (beta (beta - 1)),
 *
 * which is 0 / 0 at beta = 0 and at beta = 1. So one factor of the divisor is taken into `bent`:
 * that is (r^beta - 1) / beta if beta < 0.5, and otherwise r (r^(beta - 1) - 1) / (beta - 1). */
HELPER NAME(verdict) NAME(beta)(real beta, real score, real value) {
    const real mean = NAME(max)(score, (real)PICK(1e-30, 1e-150)), ratio = value / mean;
    const real pull = NAME(exp)((beta - 1) * NAME(log)(mean)), log = NAME(log)(ratio);
    const int low = beta < (real)0.5;
    const real bent = (low ? 1 : ratio) * log * NAME(exp_ratio)((low ? beta : beta - 1) * log);
    const real shape = value > 0 ? (bent - (ratio - 1)) / (low ? beta - 1 : beta) : 1 / beta;
    /* Outside 1 <= beta <= 2 the loss can curve downwards, but Newton's method needs it convex. */
    const real bend = NAME(max)((beta - 1) + (2 - beta) * ratio, (real)0.1);
    return (NAME(verdict)){
        2 * pull * mean * shape, pull * (1 - ratio), pull / mean * bend,
        (mean - value) * (mean - value),
    };
}

HELPER NAME(verdict) NAME(judge_one)(int kind, real parameter, real score, real value) {
    switch (kind) {
    case HAMSI_HUBER: return NAME(huber)(parameter, score, value);
    case HAMSI_LOGISTIC: return NAME(logistic)(score, value);
    case HAMSI_POISSON: return NAME(poisson)(score, value);
    case HAMSI_KL: return NAME(kl)(parameter, score, value);
    default: return NAME(beta)(parameter, score, value);
    }
}

HELPER real NAME(weighted_sum)(int64_t n, const real *terms, const real *weights) {
    vec sums = vsplat(0);
    int64_t j = 0;
    for (; j + LANES <= n; j += LANES)
        sums = vfma(vload(terms + j), weights ? vload(weights + j) : vsplat(1), sums);
    real sum = vsum(sums);
    for (; j < n; j++) sum += terms[j] * (weights ? weights[j] : 1);
    return sum;
}

HELPER void NAME(judge_kind)(int kind, const hamsi_loss *loss, int64_t n, real *scores,
                             const real *values, const real *weights, real *curvatures,
                             hamsi_misfit *misfit) {
    real deviances[HAMSI_JUDGED], squares[HAMSI_JUDGED];
    real scatters[HAMSI_JUDGED], outliers[HAMSI_JUDGED];
    const real parameter = (real)loss->parameter, offset = (real)loss->offset;
    const real gain = (real)loss->gain;
    for (int64_t j = 0; j < n; j++) {
        const real score = scores[j] + offset;
        const NAME(verdict) v = NAME(judge_one)(kind, parameter, score, values[j]);
        scores[j] = gain * v.slope, deviances[j] = v.deviance, squares[j] = v.squared_error;
        if (kind == HAMSI_HUBER) {
            scatters[j] = v.slope * v.slope;
            outliers[j] = NAME(clip)(NAME(abs)(score - values[j] - v.slope) / (7 * parameter), 1);
        }
        if (curvatures) curvatures[j] = gain * v.curvature;
    }
    for (int64_t j = 0; weights && j < n; j++) scores[j] *= weights[j];
    for (int64_t j = 0; weights && curvatures && j < n; j++) curvatures[j] *= weights[j];
    const real deviance = gain * NAME(weighted_sum)(n, deviances, weights);
    misfit->deviance += deviance;
    misfit->squared_error += NAME(weighted_sum)(n, squares, weights);
    misfit->scatter += kind == HAMSI_HUBER ? NAME(weighted_sum)(n, scatters, weights) : deviance;
    if (kind == HAMSI_HUBER) misfit->outliers += NAME(weighted_sum)(n, outliers, weights);
}

/* Turns up to HAMSI_JUDGED scores into weighted slopes, and adds to `misfit`. `weights` and
 * `curvatures` may be NULL. The squared loss is not here: each kernel has it in its own loop. */
KERNEL void NAME(judge)(const hamsi_loss *loss, int64_t n, void *scores, const void *values,
                        const void *weights, void *curvatures, hamsi_misfit *misfit) {
#define HAMSI_CASE(kind) \
    case kind: \
        if (curvatures) \
            NAME(judge_kind)(kind, loss, n, scores, values, weights, curvatures, misfit); \
        else NAME(judge_kind)(kind, loss, n, scores, values, weights, NULL, misfit); \
        break;
    switch (loss->kind) {
        HAMSI_CASE(HAMSI_HUBER)
        HAMSI_CASE(HAMSI_LOGISTIC)
        HAMSI_CASE(HAMSI_POISSON)
        HAMSI_CASE(HAMSI_KL)
        HAMSI_CASE(HAMSI_BETA)
    }
#undef HAMSI_CASE
}
