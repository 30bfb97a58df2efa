/*
 * Records in shared memory, which outlive the process for as long as another holds the descriptor.
 * A slab has the records of one kind. A record never moves, and is in use while its first field, a
 * uint64_t, is not zero. So the process may be killed at any point, if it sets that field last.
 *
 * A later release reads what this one leaves. A change to any record needs a new SLABS_FORMAT.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

#define SLABS_FORMAT 1

struct slabs;
struct slab;

struct slabs *slabs_new(struct error *error);
/* What another process has left. The caller keeps `fd`. ERROR_REFUSED for another format. */
struct slabs *slabs_adopt(int fd, struct error *error);
int slabs_descriptor(const struct slabs *slabs);
/* Leaves the records as they are. Takes NULL too. */
void slabs_free(struct slabs *slabs);

/* It lasts as long as `slabs`. `name` is a literal of under 24 bytes. Open each slab once. */
struct slab *slab_open(struct slabs *slabs, const char *name, size_t record_size);
/* The record of a slab that has only one. A new one is all zeros. */
void *slab_open_single(struct slabs *slabs, const char *name, size_t record_size);

/* The rest are safe from any thread. */

/* Its first 4 KiB are zeros. Like xmalloc(), this aborts if there is no memory. */
void *slab_take(struct slab *slab);
void slab_give_back(struct slab *slab, void *record);
/* Frees the memory of a large record past its first `length` bytes. That part reads as anything. */
void slab_trim(const struct slab *slab, void *record, size_t length);

uint32_t slab_number(struct slab *slab, const void *record);
/* The first record in use whose number is at least *number, which is set past it; or NULL. */
void *slab_next(struct slab *slab, uint32_t *number);
/* NULL unless that record is in use. */
void *slab_at(struct slab *slab, uint32_t number);

/* A process that is killed has made all the stores before this, or none of those after it. */
static inline void slab_fence(void)
{
    atomic_signal_fence(memory_order_seq_cst);
}

#define EACH_RECORD(type, each, slab)                                            \
    for (uint32_t each##_number = 0; !each##_number; each##_number = UINT32_MAX) \
        for (__typeof__(type) *(each); ((each) = slab_next(slab, &each##_number));)
