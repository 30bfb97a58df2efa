/* A client's write or delete. */
#pragma once

#include "daemon/volumes/store.h"

/* Where a new file may go. It tries `first`, then the slower tiers, then the faster ones. */
struct landing {
    unsigned first;
    tier_set allowed;
};

/* Judged under the path's lock; `file` is NULL if there is none. False gives ERROR_CHANGED. */
struct precondition {
    bool (*holds)(void *context, const struct file *file);
    void *context;
};

struct upload;

/* Does not block. Refuses at once what it can tell will fail. `size` may be SIZE_UNKNOWN. */
struct upload *upload_new(struct store *store, const char *path, uint64_t size,
                          struct landing landing, struct error *error);
/* Where to run the upload's next call: on the slowest tier that it may have to wait for. */
struct pool *upload_pool(const struct upload *upload, bool finishing);

/* The rest block. When a tier fills up or fails, what was written so far spills to the next. */

int upload_write(struct upload *upload, const void *data, size_t length, struct error *error);
/* On success the file is durable (invariant 1). `precondition` may be NULL. */
int upload_finish(struct upload *upload, const struct precondition *precondition, struct file *file,
                  bool *created, struct error *error);
/* An upload that did not finish leaves nothing behind. */
void upload_close(struct upload *upload);

/* In a cluster an upload has two halves. A frontend writes it by the controller's plan... */

unsigned upload_tier(const struct upload *upload);
/* Takes over `lineage`. */
struct upload *upload_planned(struct store *store, const char *path, uint64_t size,
                              struct landing landing, struct lineage *lineage);
/* ERROR_NO_SPACE makes the upload spill, and call again. */
typedef int upload_committer(void *context, const struct stage *stage, const struct intent *intent,
                             struct error *error);
int upload_hand_over(struct upload *upload, upload_committer *commit, void *context,
                     struct error *error);

/* ...and the controller takes the node's stage over, to call upload_finish(). */
struct upload *upload_take_over(struct store *store, const char *path, const struct intent *intent,
                                uint64_t handle, struct error *error);

int store_delete(struct store *store, const char *path, const struct precondition *precondition,
                 struct error *error);
