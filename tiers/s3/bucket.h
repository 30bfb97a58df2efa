/* What the files of the S3 tier share: its state, and plain operations on objects. */
#pragma once

#include <pthread.h>

#include "common/base/mutex.h"
#include "tiers/s3/client.h"
#include "tiers/s3/metadata.h"

struct names;
struct s3_claim;
struct s3_note;

/* Whether an object may lie below another, as x/y does below x. */
enum s3_nesting {
    S3_NESTING_UNTRIED,
    S3_NESTING_WORKS,
    S3_NESTING_FAILS
};

/* Whether listings give each key as it was written. Earlier releases wrote backslashes anywhere. */
enum s3_spelling {
    S3_SPELLING_RECORDED,
    S3_SPELLING_CHECKED,
    S3_SPELLING_IN_DOUBT
};

struct s3_tier {
    struct tier base;
    struct s3_client *client;
    char *storage_class;
    uint64_t part_size;
    bool presign;
    atomic_bool signs_parts; /* once a part has had to be sent again with its SHA-256 */

    /* What is known of how the bucket treats names. */
    atomic_bool rewrites_backslash, has_folders, tells_forms_apart;
    _Atomic enum s3_nesting nesting;
    _Atomic enum s3_spelling spelling;

    struct mutex lock; /* guards what follows */
    bool attached;
    struct marker marker;
    struct s3_note *open_notes;
    double marker_seen; /* when the latest look that found it began, on the steady clock */
    unsigned looking;   /* looks at it that others may wait for */
    pthread_cond_t looked;
    struct names *apart;         /* every path that has an object apart, and maybe a few more */
    struct names *clear_folders; /* keys that were seen to have no object or delete marker */
    struct s3_claim *claims;
    pthread_cond_t released;
};

static inline struct s3_tier *s3_tier_of(struct tier *tier)
{
    return (struct s3_tier *)tier;
}

/* For between the steps of a long transfer. */
static inline int s3_check_stopping(struct s3_tier *tier, struct error *error)
{
    return tier->base.vitals.stopping ? error_set(error, ERROR_OFFLINE, "tierd is stopping") : 0;
}

/* These fail like s3_send. */
int s3_get(struct s3_tier *tier, const char *key, struct buffer *out, struct error *error);
int s3_put(struct s3_tier *tier, const char *key, const struct buffer *data, bool replace,
           struct error *error);
int s3_head(struct s3_tier *tier, const char *key, struct s3_object *object, struct error *error);
/* Deletes only the object with this ETag, unless that is empty. One already gone is no error. */
int s3_delete(struct s3_tier *tier, const char *key, const char *etag, struct error *error);

/* ERROR_NOT_FOUND if the bucket has none; ERROR_OFFLINE if the bucket cannot be read. */
int s3_read_marker(struct s3_tier *tier, struct marker *marker, struct error *error);
/* Invariant 5: ERROR_OFFLINE unless the bucket is there, with the marker it was attached with. */
int s3_confirm_marker(struct s3_tier *tier, struct error *error);
/* s3_head, but ERROR_NOT_FOUND comes only from a bucket that still has its marker. */
int s3_look(struct s3_tier *tier, const char *key, struct s3_object *object, struct error *error);
/* The same, but content with any sight of the marker after `since`, so that writes share one. */
int s3_look_since(struct s3_tier *tier, const char *key, double since, struct s3_object *object,
                  struct error *error);

/* Adds the headers that make a PUT copy the object at `key`, if it has this ETag. */
void s3_name_source(struct s3_tier *tier, const char *key, const char *etag,
                    struct s3_fields *headers);

struct s3_key s3_sidecar_key(const struct s3_id *id);
/* Completes the object's checksum, and appends its encoded attributes. ERROR_CORRUPT if lost. */
int s3_read_sidecar(struct s3_tier *tier, struct s3_object *object, struct buffer *attributes,
                    struct error *error);
/* Completes the object's checksum if that is in a sidecar. A lost sidecar is only a warning. */
int s3_fetch_checksum(struct s3_tier *tier, const char *path, struct s3_object *object,
                      struct error *error);

/* `key` is the entry's, without the tier's prefix. Returns 0 to go on, or -1. */
typedef int s3_key_visitor(void *context, const char *key, const struct s3_entry *entry,
                           struct error *error);
/* Visits every key that starts with `folder`, holding one page in memory at a time. */
int s3_list(struct s3_tier *tier, const char *folder, s3_key_visitor *visit, void *context,
            struct error *error);
/* Returns 1 if a listing has exactly this key, 0 if not, or -1. */
int s3_is_listed(struct s3_tier *tier, const char *key, struct error *error);

/* The operations that have a file of their own. */
struct reader *s3_open(struct tier *base, const char *path, enum read_purpose purpose,
                       struct error *error);
/* A reader of an object that has been looked up already. `path` names it in errors. */
struct reader *s3_open_object(struct s3_tier *tier, const char *path, const struct s3_key *key,
                              const struct s3_object *object);
struct stage *s3_stage(struct tier *base, const struct stage_plan *plan, struct error *error);
struct stage *s3_clone(struct tier *base, const char *from, struct version version,
                       const struct stage_plan *plan, struct error *error);
int s3_list_quarantine(struct tier *base, struct buffer *paths, struct error *error);
int s3_quarantine(struct tier *base, const char *path, struct buffer *where, struct error *error);
