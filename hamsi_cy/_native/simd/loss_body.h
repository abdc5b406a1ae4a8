/* Returns an entry's deviance, which is twice its loss, and sets the loss's slope in the score.
 * Both are weighted. */
HELPER real NAME(judge)(int loss, real score, real value, real weight, real *slope) {
    switch (loss) {
    default: /* HAMSI_SQUARED */
        *slope = weight * (score - value);
        return *slope * (score - value);
    }
}
