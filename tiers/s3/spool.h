/*
 * The body of a request, kept so that it can be sent again. All spools of the process share
 * SPOOL_MEMORY; what does not fit goes to a nameless file in $TMPDIR or /var/tmp. So no upload
 * waits for another, and memory depends neither on their number nor on the size of a part.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

#define SPOOL_MEMORY (24 << 20)

struct spool;

/* Taken as the bytes came in, so that the server also notices damage to the spool. */
struct spool_digests {
    char sha256[65]; /* hex */
    char md5[25];    /* base64; empty where libcrypto has no MD5 */
};

struct spool *spool_new(void);
void spool_free(struct spool *spool);
int spool_add(struct spool *spool, const void *data, size_t length, struct error *error);
int spool_read(const struct spool *spool, void *data, size_t length, uint64_t offset,
               struct error *error);
uint64_t spool_length(const struct spool *spool);
struct spool_digests spool_digests(const struct spool *spool);
