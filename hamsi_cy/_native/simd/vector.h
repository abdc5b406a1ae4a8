/* The vocabulary of a kernel body, redefined for each PATH and IS_DOUBLE:
 *
 *   real, vec, LANES     a number, a vector of them, and its length
 *   NAME(f)              f, made unique to this path and precision
 *   KERNEL, HELPER       what to write before an entry point, and before a function it inlines
 *   vload, vstore        read a vector from memory, and write one
 *   vsplat(x)            a vector of copies of the number x
 *   vadd, vmul, vmax     elementwise, as is vfma(a, b, c) = a b + c
 *   vsum(a)              the horizontal sum: that of a vector's numbers
 *   vsum4(a, sums)       the horizontal sums of four vectors, at less cost than four vsum
 *
 * Loads and stores need no alignment, though they are faster with it. A module may include only
 * one body, since the functions below are defined anew each time.
 */
#undef real
#undef vec
#undef LANES
#undef NAME
#undef SUFFIX
#undef TARGET
#undef KERNEL
#undef HELPER
#undef INTRINSIC
#undef vload
#undef vstore
#undef vsplat
#undef vadd
#undef vmul
#undef vmax
#undef vfma
#undef vsum
#undef vsum4

#if IS_DOUBLE
#define real double
#define SUFFIX(name, single, dual) HAMSI_JOIN(name, dual)
#else
#define real float
#define SUFFIX(name, single, dual) HAMSI_JOIN(name, single)
#endif

#if PATH == HAMSI_AVX512
#define NAME(name) SUFFIX(name, _avx512_f32, _avx512_f64)
#define TARGET HAMSI_TARGET("avx512f,avx2,fma")
#define INTRINSIC(name) SUFFIX(_mm512_##name, _ps, _pd)
#define vec SUFFIX(__m51, 2, 2d)
#elif PATH == HAMSI_AVX2
#define NAME(name) SUFFIX(name, _avx2_f32, _avx2_f64)
#define TARGET HAMSI_TARGET("avx2,fma")
#define INTRINSIC(name) SUFFIX(_mm256_##name, _ps, _pd)
#define vec SUFFIX(__m25, 6, 6d)
#else
#define NAME(name) SUFFIX(name, _portable_f32, _portable_f64)
#define TARGET
#define vec NAME(vector)
#endif

#define KERNEL static TARGET
#define HELPER HAMSI_INLINE TARGET
#define LANES ((int64_t)(sizeof(vec) / sizeof(real)))
#define vsum NAME(sum)
#define vsum4 NAME(sum4)

#if PATH == HAMSI_PORTABLE

/* The compiler maps these to SSE2 or NEON. Without vector types a vector is one number. */
#if HAMSI_VECTOR_TYPES
typedef real vec __attribute__((vector_size(16)));
#else
typedef real vec;
#endif
#define vload NAME(load)
#define vstore NAME(store)
#define vsplat NAME(splat)
#define vmax NAME(larger)
#define vadd(a, b) ((a) + (b))
#define vmul(a, b) ((a) * (b))
#define vfma(a, b, c) ((a) * (b) + (c))

HELPER vec vload(const real *from) {
    vec a;
    memcpy(&a, from, sizeof a);
    return a;
}

HELPER void vstore(real *to, vec a) { memcpy(to, &a, sizeof a); }

HELPER vec vsplat(real value) {
    const real lanes[4] = {value, value, value, value};
    return vload(lanes);
}

HELPER vec vmax(vec a, vec b) {
    real first[4] = {0, 0, 0, 0}, second[4] = {0, 0, 0, 0};
    vstore(first, a), vstore(second, b);
    for (int k = 0; k < LANES; k++) first[k] = first[k] > second[k] ? first[k] : second[k];
    return vload(first);
}

HELPER real vsum(vec a) {
    real lanes[4] = {0, 0, 0, 0};
    vstore(lanes, a);
    return LANES == 4 ? (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]) : lanes[0] + lanes[1];
}

HELPER void vsum4(const vec *a, real *sums) {
    for (int j = 0; j < 4; j++) sums[j] = vsum(a[j]);
}

#else

#define vload INTRINSIC(loadu)
#define vstore INTRINSIC(storeu)
#define vsplat INTRINSIC(set1)
#define vadd INTRINSIC(add)
#define vmul INTRINSIC(mul)
#define vmax INTRINSIC(max)
#define vfma INTRINSIC(fmadd)

/* [a0 + a1, b0 + b1] in every 128 bits for doubles; [a0 + a2, b0 + b2, a1 + a3, b1 + b3] for
 * floats. Summing four vectors through this takes half the shuffles of four separate sums. */
HELPER vec NAME(interleaved_sum)(vec a, vec b) {
    return vadd(INTRINSIC(unpacklo)(a, b), INTRINSIC(unpackhi)(a, b));
}

#if IS_DOUBLE
HELPER __m128d NAME(fold)(vec a) {
#if PATH == HAMSI_AVX512
    const __m256d half = _mm256_add_pd(_mm512_castpd512_pd256(a), _mm512_extractf64x4_pd(a, 1));
#else
    const __m256d half = a;
#endif
    return _mm_add_pd(_mm256_castpd256_pd128(half), _mm256_extractf128_pd(half, 1));
}

HELPER real vsum(vec a) {
    const __m128d pair = NAME(fold)(a);
    return _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)));
}

HELPER void vsum4(const vec *a, real *sums) {
    _mm_storeu_pd(sums, NAME(fold)(NAME(interleaved_sum)(a[0], a[1])));
    _mm_storeu_pd(sums + 2, NAME(fold)(NAME(interleaved_sum)(a[2], a[3])));
}
#else
HELPER __m128 NAME(fold)(vec a) {
#if PATH == HAMSI_AVX512
    const __m256 upper = _mm256_castpd_ps(_mm512_extractf64x4_pd(_mm512_castps_pd(a), 1));
    const __m256 half = _mm256_add_ps(_mm512_castps512_ps256(a), upper);
#else
    const __m256 half = a;
#endif
    return _mm_add_ps(_mm256_castps256_ps128(half), _mm256_extractf128_ps(half, 1));
}

HELPER real vsum(vec a) {
    const __m128 four = NAME(fold)(a);
    const __m128 pair = _mm_add_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_add_ss(pair, _mm_movehdup_ps(pair)));
}

HELPER void vsum4(const vec *a, real *sums) {
    const vec even = NAME(interleaved_sum)(a[0], a[2]), odd = NAME(interleaved_sum)(a[1], a[3]);
    _mm_storeu_ps(sums, NAME(fold)(NAME(interleaved_sum)(even, odd)));
}
#endif

#endif
