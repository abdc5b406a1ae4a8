"""The compiled core: threaded loops in Cython, over SIMD kernels in the C headers of ``simd``.

Each kernel is written once, and compiled for every instruction set and precision. Start with
``simd/vector.h``. These words are used throughout:

path
    An instruction set: portable, AVX2 or AVX-512.
side
    The factors of a matrix's rows, or those of its columns. Each is an array with one row for
    each index.
lane, width
    A lane is one position in such a row, and holds a component or a bias. The width is the row's
    length, usually padded with zeros to a whole number of SIMD vectors.
score, slope
    An entry's score is the product of its rows. Its slope is the derivative of its loss with
    respect to the score, which under the squared loss is the error.
run
    Up to 255 consecutive entries that share a row.
block, phase
    A block is the entries that a thread takes at a time. The blocks of a phase run in parallel.
"""
