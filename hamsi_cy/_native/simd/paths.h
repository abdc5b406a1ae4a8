/* The instruction sets that kernels are compiled for, and which of them this CPU has. */
#ifndef HAMSI_PATHS_H
#define HAMSI_PATHS_H

#include <stdint.h>
#include <string.h>

#define HAMSI_PORTABLE 0
#define HAMSI_AVX2 1
#define HAMSI_AVX512 2

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define HAMSI_X86 1
#include <immintrin.h>
#if defined(_MSC_VER) && defined(__clang__)
/* For Windows, Clang before 19 declares only the instruction sets that the whole file may use. */
#include <pmmintrin.h>
#include <smmintrin.h>
#include <avxintrin.h>
#include <avx2intrin.h>
#include <fmaintrin.h>
#include <avx512fintrin.h>
#endif
#else
#define HAMSI_X86 0
#endif

#if defined(__GNUC__) || defined(__clang__)
#define HAMSI_TARGET(features) __attribute__((target(features)))
#define HAMSI_INLINE static inline __attribute__((always_inline))
#define HAMSI_PREFETCH(address) __builtin_prefetch(address)
#else
#define HAMSI_TARGET(features)
#define HAMSI_INLINE static __forceinline
#if HAMSI_X86
#define HAMSI_PREFETCH(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#else
#define HAMSI_PREFETCH(address) ((void)0)
#endif
#endif

/* MSVC has no vector types. Defining this as 0 lets another compiler test what it would build. */
#ifndef HAMSI_VECTOR_TYPES
#if defined(__GNUC__) || defined(__clang__)
#define HAMSI_VECTOR_TYPES 1
#else
#define HAMSI_VECTOR_TYPES 0
#endif
#endif

#define HAMSI_JOIN_(a, b) a##b
#define HAMSI_JOIN(a, b) HAMSI_JOIN_(a, b)

/* An initialiser for a table of one kernel, indexed by [path][is_double]. */
#define HAMSI_PAIR(name, path) {name##_##path##_f32, name##_##path##_f64}
#if HAMSI_X86
#define HAMSI_TABLE(name) \
    {HAMSI_PAIR(name, portable), HAMSI_PAIR(name, avx2), HAMSI_PAIR(name, avx512)}
#else
#define HAMSI_TABLE(name) {HAMSI_PAIR(name, portable)}
#endif

#if HAMSI_X86 && defined(_MSC_VER)
#include <intrin.h>
static inline int hamsi_best_path(void) {
    int basic[4], extended[4];
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    const int fma_and_xsave = 1 << 12 | 1 << 27;
    if ((basic[2] & fma_and_xsave) != fma_and_xsave) return HAMSI_PORTABLE;
    const unsigned long long saved = _xgetbv(0); /* registers that the system preserves */
    if ((saved & 0x06) != 0x06 || !(extended[1] & 1 << 5)) return HAMSI_PORTABLE;
    return (saved & 0xe0) == 0xe0 && (extended[1] & 1 << 16) ? HAMSI_AVX512 : HAMSI_AVX2;
}
#elif HAMSI_X86
static inline int hamsi_best_path(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return HAMSI_PORTABLE;
    return __builtin_cpu_supports("avx512f") ? HAMSI_AVX512 : HAMSI_AVX2;
}
#else
static inline int hamsi_best_path(void) { return HAMSI_PORTABLE; }
#endif

#endif
