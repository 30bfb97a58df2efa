/* One multipart upload. Its parts are begun in order, and a few may be under way at once. */
#pragma once

#include "tiers/s3/note.h"

#define S3_MAX_PARTS 10000
#define S3_MAX_PART (UINT64_C(5) << 30)
#define S3_MAX_OBJECT (UINT64_C(5) << 40)
#define S3_MAX_UNSIZED_OBJECT (UINT64_C(4) << 40)

#define S3_PARTS_AT_ONCE 4

struct s3_part;

/* Fill in the note's id, key and has_sidecar, and leave the rest zero. */
struct s3_multipart {
    struct s3_note note;
    unsigned parts, ended; /* how many have been begun, and how many of those waited for */
    struct s3_part *under_way[S3_PARTS_AT_ONCE]; /* a ring */
    struct buffer manifest;
};

/*
 * The size of the part after `parts` others, such that the object fits in S3_MAX_PARTS. For
 * SIZE_UNKNOWN it doubles every thousand parts.
 */
uint64_t s3_part_size(uint64_t smallest, uint64_t size, unsigned parts);

int s3_multipart_begin(struct s3_tier *tier, struct s3_multipart *upload,
                       const struct s3_fields *headers, struct error *error);
/* An empty body for s3_multipart_add(). */
struct spool *s3_part_body(struct s3_tier *tier);
/*
 * Begins to send the next part, and takes `body` over. A failure may be that of an earlier part.
 * After one, the upload can only be closed.
 */
int s3_multipart_add(struct s3_tier *tier, struct s3_multipart *upload, struct spool *body,
                     struct error *error);
/* Waits until the server has every part that was added. */
int s3_multipart_flush(struct s3_multipart *upload, struct error *error);
/* The most that one request copies within the server, of an object of this size. */
uint64_t s3_copy_step(const struct s3_tier *tier, uint64_t size);
/* Adds all of `object`, which is at `key`. If the server cannot copy parts, tierd relays them. */
int s3_multipart_copy(struct s3_tier *tier, struct s3_multipart *upload, const struct s3_key *key,
                      const struct s3_object *object, struct error *error);
/*
 * Joins the parts, once they are flushed. Fails like s3_send. A retry after a first try that worked
 * fails too, so look at the object.
 */
int s3_multipart_complete(struct s3_tier *tier, struct s3_multipart *upload, bool replace,
                          struct error *error);
/* Aborts the upload unless it was completed. */
void s3_multipart_close(struct s3_tier *tier, struct s3_multipart *upload);
