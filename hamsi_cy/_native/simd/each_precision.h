/* Compiles HAMSI_BODY in both precisions for the instruction set PATH. */
#define IS_DOUBLE 0
#include "vector.h"
#include HAMSI_BODY
#undef IS_DOUBLE

#define IS_DOUBLE 1
#include "vector.h"
#include HAMSI_BODY
#undef IS_DOUBLE
