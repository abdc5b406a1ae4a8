/* Compiles the file named by HAMSI_BODY once for each instruction set and precision. */
#include "paths.h"

#define PATH HAMSI_PORTABLE
#include "each_precision.h"
#undef PATH

#if HAMSI_X86
#define PATH HAMSI_AVX2
#include "each_precision.h"
#undef PATH

#define PATH HAMSI_AVX512
#include "each_precision.h"
#undef PATH
#endif

#undef HAMSI_BODY
