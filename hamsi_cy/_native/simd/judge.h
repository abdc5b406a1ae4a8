/* Evaluates a loss and its derivatives, for callers that form the scores themselves. */
#ifndef HAMSI_JUDGE_H
#define HAMSI_JUDGE_H

#include "loss.h"

typedef void (*hamsi_judge_kernel)(const hamsi_loss *loss, int64_t n, void *scores,
                                   const void *values, const void *weights, void *curvatures,
                                   hamsi_misfit *misfit);

#define HAMSI_BODY "loss_body.h"
#include "each_path.h"

/* Replaces each score by its loss's first derivative, writes the second to `curvatures`, and
 * returns the deviance. All three are weighted. */
static inline double hamsi_judge(int path, const hamsi_loss *loss, int64_t n, double *scores,
                                 const double *values, const double *weights, double *curvatures) {
    static const hamsi_judge_kernel kernels[][2] = HAMSI_TABLE(judge);
    hamsi_misfit misfit = {0, 0, 0, 0};
    for (int64_t j = 0; j < n; j += HAMSI_JUDGED)
        kernels[path][1](loss, n - j < HAMSI_JUDGED ? n - j : HAMSI_JUDGED, scores + j, values + j,
                         weights ? weights + j : NULL, curvatures + j, &misfit);
    return misfit.deviance;
}

#endif
