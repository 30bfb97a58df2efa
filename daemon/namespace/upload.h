/* A client's write of a whole file. */
#pragma once

#include "daemon/namespace/guard.h"

struct upload;

struct upload_terms {
    uint64_t size; /* or SIZE_UNKNOWN */
    bool has_mtime;
    int64_t mtime;     /* in nanoseconds since 1970; without one, the time of the write */
    bool needs_parent; /* ERROR_EXISTS, in place of making the folders above it */
};

/* Does not block. Refuses at once what it can tell will fail. */
struct upload *upload_new(struct store *store, const char *path, struct upload_terms terms,
                          struct error *error);
/* Where to run the upload's next call: on the slowest volume that it may have to wait for. */
struct pool *upload_pool(const struct upload *upload, bool finishing);

/* The rest block. When a volume fills up or fails, what was written so far spills to the next. */

int upload_write(struct upload *upload, const void *data, size_t length, struct error *error);
/* On success the file is durable (invariant 1). */
int upload_finish(struct upload *upload, const struct guard *guard, struct inode *file,
                  bool *created, struct error *error);
/* An upload that did not finish leaves nothing behind. */
void upload_close(struct upload *upload);

/* In a cluster an upload has two halves. The controller makes a plan... */

struct upload_plan {
    unsigned volume;  /* which has room */
    tier_set allowed; /* to spill to */
    struct path_attrs path_attrs;
};

int upload_make_plan(struct store *store, const char *path, uint64_t size, struct upload_plan *plan,
                     struct error *error);

/* ...a frontend writes by it, and takes over its attributes... */
struct upload *upload_planned(struct store *store, const char *path, struct upload_terms terms,
                              struct upload_plan *plan);
/* ERROR_NO_SPACE makes the upload spill, and call again. */
typedef int upload_committer(void *context, const struct stage *stage, const struct intent *intent,
                             struct error *error);
int upload_hand_over(struct upload *upload, upload_committer *commit, void *context,
                     struct error *error);

/* ...and the controller takes the node's stage over, to call upload_finish(). */
struct upload *upload_take_over(struct store *store, const char *path, const struct intent *intent,
                                uint64_t handle, struct error *error);
