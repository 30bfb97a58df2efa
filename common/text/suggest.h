/* "Did you mean": finds the known word nearest to a misspelt one. */
#pragma once

struct suggestion {
    const char *typed;
    const char *best; /* NULL until a near word has been offered */
    unsigned distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *known);
