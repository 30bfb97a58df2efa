/*
 * The body of a request, kept so that it can be sent again. All spools of the process share
 * SPOOL_MEMORY; what does not fit goes to a nameless file in $TMPDIR or /var/tmp. So no upload
 * waits for another, and memory depends neither on their number nor on the size of a part.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

#define SPOOL_MEMORY (24 << 20)

struct spool;

/* Taken as the bytes came in, so that the server also notices damage to the spool. */
struct spool_digests {
    char sha256[65];  /* hex; empty for an unsigned spool */
    char md5[25];     /* base64; empty where libcrypto has no MD5 */
    char md5_hex[33]; /* as an ETag would have it */
};

struct spool *spool_new(void);
/* Takes only the MD5, where there is one. That saves both ends much of their work. */
struct spool *spool_new_unsigned(void);
bool spool_is_signed(const struct spool *spool);
/* Takes the SHA-256 that an unsigned spool has left out. */
int spool_sign(struct spool *spool, struct error *error);
void spool_free(struct spool *spool);
int spool_add(struct spool *spool, const void *data, size_t length, struct error *error);
int spool_read(const struct spool *spool, void *data, size_t length, uint64_t offset,
               struct error *error);
uint64_t spool_length(const struct spool *spool);
struct spool_digests spool_digests(const struct spool *spool);
