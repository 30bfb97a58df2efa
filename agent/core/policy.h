/* A policy is one file that fills in this table, and one row in the table of policies. */
#pragma once

#include "agent/core/placement.h"

/* How an access warms a file. */
enum warming {
    WARMING_STEADY,        /* three tenths of the way to 1 */
    WARMING_PAPER,         /* a cold file turns hot with probability 0.3 */
    WARMING_PAPER_BY_SIZE, /* the same, but less often the larger it is */
};

/* Every function but `worth` may be NULL. */
struct policy {
    const char *name;
    const char *rule; /* what it does, in a sentence; NULL if it decides by the inequality */
    enum warming warming;
    bool learns_slowdown; /* C(s) predicts the tier's slowdown, rather than seconds */
    bool single_copy;     /* it keeps no spares, and moves only at rounds */
    bool prefetches;      /* by the order of a folder */
    bool never_evicts;    /* an overfull tier stays so */
    bool worth_drifts;    /* a file's worth changes between its accesses */
    size_t shared_bytes;  /* zeroed, at placement->shared */
    size_t file_bytes;    /* zeroed for each new file, at policy_file() */

    void (*start)(struct placement *placement);
    void (*stop)(struct placement *placement);
    void (*foresee)(struct placement *placement, const uint32_t *files, size_t count);
    /* If NULL, new files go to the fastest tier that could hold them. */
    unsigned (*landing)(const struct placement *placement, uint64_t size);
    /* The file is new, or has a new path. */
    void (*named)(struct placement *placement, uint32_t file, const char *path);
    /* These two enclose every change of the file's tier or size. */
    void (*leaving)(struct placement *placement, uint32_t file);
    void (*entering)(struct placement *placement, uint32_t file);
    /* The file has left its tier, and is about to be removed. */
    void (*removed)(struct placement *placement, uint32_t file);

    /* Notes an access. The file's `last` and `accesses` are still those from before it. */
    void (*observe)(struct placement *placement, uint32_t file);
    /* Then proposes any moves. */
    void (*decide)(struct placement *placement, uint32_t file);
    /* Another file that an access to this one will look at, or NO_FILE. See warm_memory.c. */
    uint32_t (*leads_to)(const struct placement *placement, uint32_t file);
    /* A tier gives up its files in rising order of this. */
    double (*worth)(const struct placement *placement, uint32_t file);
    /* The policy has pushed a file of this worth off `tier`. */
    void (*displaced)(struct placement *placement, unsigned tier, double worth);
    /* Expected discounted accesses, and the requests over which they are discounted by 1/e. */
    double (*demand)(const struct placement *placement, uint32_t file);
    double (*horizon)(const struct placement *placement);

    void (*describe)(const struct placement *placement, struct buffer *out);
    /* Only what the same policy saved is offered to `load`. False: nonsense, and nothing changed.
     */
    void (*save)(const struct placement *placement, struct buffer *out);
    bool (*load)(struct placement *placement, struct cursor *in);
    void (*save_file)(const struct placement *placement, uint32_t file, struct buffer *out);
    bool (*load_file)(struct placement *placement, uint32_t file, struct cursor *in);
};
