/* The losses that the kernels know. Each has a class in hamsi_cy/_losses, whose `case` is its
 * number here, and a case in loss_body.h. */
#ifndef HAMSI_LOSS_H
#define HAMSI_LOSS_H

enum { HAMSI_SQUARED };

#endif
