#include "common/text/suggest.h"

#include <ctype.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>

#include "common/base/memory.h"

#define LONGEST_WORD 48

/* Edits between two words, where swapping two neighbours counts as one. */
static unsigned distance(const char *a, const char *b)
{
    size_t rows = strlen(a), columns = strlen(b);
    unsigned edits[LONGEST_WORD + 1][LONGEST_WORD + 1] = {0};

    if (rows > LONGEST_WORD || columns > LONGEST_WORD)
        return UINT_MAX;
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (!i || !j) {
                edits[i][j] = (unsigned)(i + j);
                continue;
            }
            bool differ = tolower((unsigned char)a[i - 1]) != tolower((unsigned char)b[j - 1]);
            unsigned gap = MIN_OF(edits[i - 1][j], edits[i][j - 1]) + 1;
            edits[i][j] = MIN_OF(gap, edits[i - 1][j - 1] + differ);
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                edits[i][j] = MIN_OF(edits[i][j], edits[i - 2][j - 2] + 1);
        }
    }
    return edits[rows][columns];
}

void suggestion_offer(struct suggestion *suggestion, const char *known)
{
    size_t length = strlen(suggestion->typed);
    unsigned near = 1 + (unsigned)length / 4;
    unsigned edits = distance(suggestion->typed, known);

    if (edits > near && length >= 4 && strcasestr(known, suggestion->typed))
        edits = near;
    if (edits <= near && (!suggestion->best || edits < suggestion->distance)) {
        suggestion->best = known;
        suggestion->distance = edits;
    }
}
