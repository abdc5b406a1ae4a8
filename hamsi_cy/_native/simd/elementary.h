/* exp and log to within a few roundings. They have no branch and no table, so that the compiler
 * can vectorise a loop that calls them, which it cannot with those of the C library. */
#undef word
#undef FRACTION_BITS
#undef EXPONENT_BIAS
#undef PICK
#if IS_DOUBLE
#define word uint64_t
#define FRACTION_BITS 52
#define EXPONENT_BIAS 1023
#define PICK(single, dual) (dual)
#else
#define word uint32_t
#define FRACTION_BITS 23
#define EXPONENT_BIAS 127
#define PICK(single, dual) (single)
#endif

HELPER word NAME(bits)(real x) {
    word bits;
    memcpy(&bits, &x, sizeof x);
    return bits;
}

HELPER real NAME(from_bits)(word bits) {
    real x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* Each gives b if a is NaN. */
HELPER real NAME(max)(real a, real b) { return a > b ? a : b; }
HELPER real NAME(min)(real a, real b) { return a < b ? a : b; }
HELPER real NAME(abs)(real a) { return NAME(from_bits)(NAME(bits)(a) & (~(word)0 >> 1)); }
HELPER real NAME(clip)(real a, real limit) { return NAME(max)(NAME(min)(a, limit), -limit); }

/* (exp(x) - 1) / x by its series, for |x| up to log(2) / 2. */
HELPER real NAME(exp_series)(real x) {
    real sum = (real)(1 / 5040.);
#if IS_DOUBLE
    sum += x * (1 / 40320. + x * (1 / 362880. + x * (1 / 3628800. + x * (1 / 39916800.
         + x * (1 / 479001600. + x * (1 / 6227020800.))))));
#endif
    sum = (real)(1 / 24.) + x * ((real)(1 / 120.) + x * ((real)(1 / 720.) + x * sum));
    return 1 + x * ((real)0.5 + x * ((real)(1 / 6.) + x * sum));
}

/* exp(x) = 2^twos exp(rest), where twos is the integer nearest to x / log(2). The argument is
 * clipped, so that the result neither overflows nor underflows. */
HELPER real NAME(exp)(real x) {
    /* Adding this rounds to an integer, and leaves that in the lowest bits. */
    const real shifter = (real)((word)3 << (FRACTION_BITS - 1));
    x = NAME(clip)(x, PICK(80, 700));
    const real shifted = x * (real)1.4426950408889634 + shifter, twos = shifted - shifter;
    /* log(2) in two parts, the first short enough for its product to be exact. */
    const real rest = (x - twos * (real)0.693359375) + twos * (real)2.1219444005469058e-4;
    const real power = NAME(from_bits)((NAME(bits)(shifted) + EXPONENT_BIAS) << FRACTION_BITS);
    return power * (1 + rest * NAME(exp_series)(rest));
}

/* (exp(x) - 1) / x, without the cancellation near 0. */
HELPER real NAME(exp_ratio)(real x) {
    const real near = NAME(exp_series)(x), far = (NAME(exp)(x) - 1) / x;
    return NAME(abs)(x) < (real)0.34 ? near : far;
}

/* For x >= 0. The result is finite at 0, so that 0 log 0 is 0. */
HELPER real NAME(log)(real x) {
    const word one = NAME(bits)(1), low = NAME(bits)((real)0.7071067811865476);
    const word unit = (word)1 << FRACTION_BITS, moved = NAME(bits)(x) + (one - low);
    /* x = 2^twos m, with m from sqrt(1/2) to sqrt(2). */
    const real twos = NAME(from_bits)(NAME(bits)((real)unit) | moved >> FRACTION_BITS)
                    - ((real)unit + EXPONENT_BIAS);
    const real m = NAME(from_bits)((moved & (unit - 1)) + low);
    /* log(m) = 2 atanh(s) = 2 (s + s^3 / 3 + s^5 / 5 + ...) */
    const real s = (m - 1) / (m + 1), q = s * s;
    real sum = (real)(2 / 9.);
#if IS_DOUBLE
    sum += q * (2 / 11. + q * (2 / 13. + q * (2 / 15. + q * (2 / 17. + q * (2 / 19.)))));
#endif
    sum = 2 + q * ((real)(2 / 3.) + q * ((real)(2 / 5.) + q * ((real)(2 / 7.) + q * sum)));
    return twos * (real)0.6931471805599453 + s * sum;
}
