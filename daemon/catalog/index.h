/*
 * Every file's record, in memory, so that a request waits for neither SQLite nor a disk. It follows
 * the catalog: a change is committed there first. Safe from any thread.
 */
#pragma once

#include "common/base/names.h"
#include "daemon/runtime/bus.h"
#include "daemon/catalog/records.h"

struct index;

/* Changes are announced on `bus`. */
struct index *index_new(struct bus *bus);
void index_free(struct index *index);

/* The file's id, or NAME_NONE. `file` may be NULL. */
uint32_t index_find(struct index *index, const char *path, struct file *file);
/* False if the id is not in use. `file` may be NULL; so may `path`, which is overwritten. */
bool index_get(struct index *index, uint32_t id, struct file *file, struct buffer *path);
uint32_t index_count(struct index *index);
/* Every id in use is below this. */
uint32_t index_limit(struct index *index);

/* Told of every change, in order, under the index's lock. A file that is absent is NULL. */
typedef void index_watcher(void *context, const char *path, const struct file *before,
                           const struct file *after);

/* NULL ends the watching. */
void index_watch(struct index *index, index_watcher *watcher, void *context);

/* `news` is MESSAGE_CHANGED or MESSAGE_COPIES. Returns the id. */
uint32_t index_put(struct index *index, const char *path, const struct file *file,
                   enum message_kind news);
void index_remove(struct index *index, const char *path);
/* The file at `from` becomes `file` at `to`, and keeps its id. Follow it with index_put(). */
void index_rename(struct index *index, const char *from, const char *to, const struct file *file);
