"""Greedy colouring of a factor graph's terms: two that share a variable differ in colour.

Each variable keeps the set of colours around it as a sparse bit set, a hash table of 64-colour
words. A search tests 64 colours at once, and memory follows the edges, where plain bit sets would
need variables x colours bits. A set is freed after its variable's last term.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free

import numpy as np

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum:
    MAX_GUESSES = 64  # random tries for a free colour, before all the free ones are counted
    TERMS_BETWEEN_SIGNALS = 1 << 14  # so that Ctrl-C takes effect promptly

cdef uint64_t FULL = ~(<uint64_t>0)

cdef struct Word:
    uint64_t bits  # bit i stands for the colour 64 * number + i. A vacant slot has none set
    int64_t number

cdef struct ColorSet:
    Word *slots
    uint32_t n_slots  # 0 or a power of two
    uint32_t n_words
    int32_t full_words  # the words before this one have no free colour
    int32_t terms_left  # the variable's terms that have no colour yet

cdef struct Term:
    ColorSet **sets  # those of its variables
    int64_t n_sets


cdef inline Word *slot_of(const ColorSet *colors, int64_t number) noexcept nogil:
    """The slot that holds this word, or the vacant one where it belongs."""
    cdef uint32_t at = <uint32_t>((<uint64_t>number * 0x9E3779B97F4A7C15ULL) >> 32)
    cdef uint32_t mask = colors.n_slots - 1
    while colors.slots[at & mask].bits and colors.slots[at & mask].number != number:
        at += 1
    return &colors.slots[at & mask]


cdef bint grow(ColorSet *colors) noexcept nogil:
    cdef ColorSet old = colors[0]
    cdef uint32_t i, n_slots = max(<uint32_t>4, 2 * old.n_slots)
    cdef Word *slots = <Word *>calloc(n_slots, sizeof(Word))
    if slots == NULL:
        return False
    colors.slots, colors.n_slots = slots, n_slots
    for i in range(old.n_slots):
        if old.slots[i].bits:
            slot_of(colors, old.slots[i].number)[0] = old.slots[i]
    free(old.slots)
    return True


cdef bint note_color(ColorSet *colors, int64_t color) noexcept nogil:
    """Record that one of a variable's terms took this colour. False if memory ran out."""
    cdef Word *word
    colors.terms_left -= 1
    if colors.terms_left == 0:
        free(colors.slots)
        colors.slots = NULL
        return True
    if 2 * colors.n_words >= colors.n_slots and not grow(colors):
        return False
    word = slot_of(colors, color >> 6)
    if not word.bits:
        word.number = color >> 6
        colors.n_words += 1
    word.bits |= (<uint64_t>1) << (color & 63)
    if word.bits == FULL:
        while slot_of(colors, colors.full_words).bits == FULL:
            colors.full_words += 1
    return True


cdef inline uint64_t free_colors(Term term, int64_t number) noexcept nogil:
    """The colours of one word that no earlier term with a common variable has."""
    cdef uint64_t taken = 0
    cdef int64_t j
    for j in range(term.n_sets):
        if term.sets[j].n_slots:
            taken |= slot_of(term.sets[j], number).bits
    return ~taken


cdef inline int64_t first_open_word(Term term) noexcept nogil:
    cdef int64_t j, number = 0
    for j in range(term.n_sets):
        number = max(number, <int64_t>term.sets[j].full_words)
    return number


cdef inline int count_bits(uint64_t bits) noexcept nogil:
    # Sums within pairs, nibbles and bytes; the product adds the bytes into the top one.
    bits -= (bits >> 1) & 0x5555555555555555ULL
    bits = (bits & 0x3333333333333333ULL) + ((bits >> 2) & 0x3333333333333333ULL)
    return <int>((((bits + (bits >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56)


cdef int64_t nth_free(Term term, int64_t skip) noexcept nogil:
    """The free colour that has ``skip`` free ones below it. It may not be in use yet."""
    cdef int64_t number = first_open_word(term)
    cdef uint64_t bits = free_colors(term, number)
    while count_bits(bits) <= skip:
        skip -= count_bits(bits)
        number += 1
        bits = free_colors(term, number)
    for _ in range(skip):
        bits &= bits - 1
    return 64 * number + count_bits(~bits & (bits - 1))


cdef inline int64_t draw(uint64_t *state, int64_t bound) noexcept nogil:
    """A number below ``bound``, from the high half of Knuth's 64-bit congruential generator."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return <int64_t>(((state[0] >> 32) * <uint64_t>bound) >> 32)


cdef int64_t random_free(Term term, int64_t n_colors, uint64_t *state) noexcept nogil:
    """A uniform choice among the free colours in use, or a new colour if there is none."""
    cdef int64_t first = first_open_word(term), last = n_colors >> 6
    cdef int64_t color, number, n_free = 0
    # A guess nearly always hits. Only where the free colours are scarce are they counted.
    for _ in range(min(last - first, <int64_t>MAX_GUESSES)):
        color = 64 * first + draw(state, n_colors - 64 * first)
        if (free_colors(term, color >> 6) >> (color & 63)) & 1:
            return color
    for number in range(first, last + 1):
        n_free += count_bits(free_colors(term, number))
    n_free -= 64 * (last + 1) - n_colors  # the colours not yet in use
    return nth_free(term, draw(state, n_free)) if n_free else n_colors


cdef int64_t count_edges(
    const int64_t[::1] starts, const index_t[::1] variables, ColorSet *sets, int64_t n_variables
) except -1:
    """Check the graph, count each variable's terms, and return the most that a term has."""
    cdef int64_t i, j, widest = 0
    for i in range(starts.shape[0] - 1):
        if not 0 <= starts[i] <= starts[i + 1] <= variables.shape[0]:
            raise ValueError("the structure's index pointers are damaged; build it anew")
        widest = max(widest, starts[i + 1] - starts[i])
        for j in range(starts[i], starts[i + 1]):
            if not 0 <= variables[j] < n_variables:
                raise ValueError(f"term {i} names variable {variables[j]}, outside the shape")
            sets[variables[j]].terms_left += 1
    return widest


def color_terms(
    const int64_t[::1] starts,
    const index_t[::1] variables,
    int64_t n_variables,
    bint at_random,
    uint64_t seed,
):
    """The colour of each row of a CSR pattern, taken in order, and the number of colours."""
    cdef int64_t i, j, color, n_colors = 0, n_terms = starts.shape[0] - 1
    if n_terms > INT32_MAX:
        raise ValueError(f"a colouring takes at most {INT32_MAX:,} terms; use another scheme")
    colors = np.empty(n_terms, np.int32)
    cdef int32_t[::1] color_of = colors
    cdef Term term = Term(NULL, 0)
    cdef ColorSet *sets = <ColorSet *>calloc(n_variables + 1, sizeof(ColorSet))
    if sets == NULL:
        raise MemoryError("no memory for the colouring")
    try:
        j = count_edges(starts, variables, sets, n_variables)
        term.sets = <ColorSet **>calloc(j + 1, sizeof(ColorSet *))
        if term.sets == NULL:
            raise MemoryError("no memory for the colouring")
        with nogil:
            for i in range(n_terms):
                if i % TERMS_BETWEEN_SIGNALS == 0:
                    with gil:
                        PyErr_CheckSignals()
                term.n_sets = starts[i + 1] - starts[i]
                for j in range(term.n_sets):
                    term.sets[j] = &sets[variables[starts[i] + j]]
                color = random_free(term, n_colors, &seed) if at_random else nth_free(term, 0)
                color_of[i] = <int32_t>color
                n_colors = max(n_colors, color + 1)
                for j in range(term.n_sets):
                    if not note_color(term.sets[j], color):
                        with gil:
                            raise MemoryError("no memory for the colouring")
    finally:
        for j in range(n_variables):
            free(sets[j].slots)
        free(sets)
        free(term.sets)
    return colors, n_colors
