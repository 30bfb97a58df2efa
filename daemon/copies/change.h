/*
 * Changing what is at a path. Every write, delete, move and repair goes the same way: take the
 * path's lock and load its holding, act on the tiers, commit the new holding, tidy up.
 *
 * New bytes get their name in three steps: journal, publish, commit. If anything goes wrong in
 * between, settling the journal entry undoes the change, unless it replaced the primary copy in
 * place. Old bytes are first recorded as a leftover, and removed only after that has committed.
 */
#pragma once

#include "daemon/volumes/store.h"

struct change {
    struct store *store;
    const char *path;
    struct holding held; /* as committed */
    struct path_lock lock;
};

/* change.c */

/* Also settles the path's journal entries, as far as their tiers allow. */
int change_begin(struct change *change, struct store *store, const char *path, struct error *error);
/* The same for a caller that holds the lock of the path, or of a folder above it, and keeps it. */
int change_begin_within(struct change *change, struct store *store, const char *path,
                        struct error *error);
/* Releases the lock, and tells the keepers of anything that is left over or unsettled. */
void change_end(struct change *change);
void change_end_quietly(struct change *change);
/* Writes the catalog, then the index and the tiers' figures. A dry run writes no catalog. */
int change_commit(struct change *change, const struct holding *after, enum durability durability,
                  struct error *error);
/* The second half of that, for a caller that has written the catalog itself. */
void change_apply(struct change *change, const struct holding *after);

/* Other bytes, or with NULL none, take the file's place. All that was there is left over. */
void holding_replace(struct holding *holding, const struct file *file);
/* The same bytes on `tier` become the primary. The old primary is kept or left over. */
void holding_shift(struct holding *holding, unsigned tier, struct version version, bool keep);

struct precondition;
/* ERROR_CHANGED unless it holds for the file as it is. NULL always holds. */
int change_check(const struct change *change, const struct precondition *precondition,
                 struct error *error);

/* delete.c */
int change_delete(struct change *change, const struct precondition *precondition,
                  struct error *error);

/* journal.c */

/*
 * Journals `intent` and publishes the sealed stage. On success the entry is still there, and the
 * caller's commit removes it. On failure, and if the caller does not commit, call change_settle().
 */
int change_publish(struct change *change, const struct intent *intent, struct stage *stage,
                   struct stored *stored, struct error *error);
int change_settle(struct change *change, unsigned tier, struct error *error);
/* Settles and tidies after a failure, as far as possible. The tier's keeper does the rest. */
void change_abandon(struct change *change, unsigned tier);

/* leftovers.c */

/* Removes the copy on `tier` and forgets it. If that fails, the tier's keeper tries again. */
int change_remove_copy(struct change *change, unsigned tier, struct error *error);
/* When the leftover may go, in seconds since 1970: an object outlives the URLs issued for it. */
int64_t change_leftover_due(const struct change *change, unsigned tier);
/* Removes the leftover on `tier`, if there is one, it is due, and that is safe. */
int change_tidy_tier(struct change *change, unsigned tier, struct error *error);
/* The same for every tier. Failures are left to the keepers. */
void change_tidy(struct change *change);

/*
 * In a cluster a node serves what it has, so a write or a delete is acknowledged only when no node
 * has older bytes. The first refuses beforehand if that cannot be; the second, if it was not.
 */
int change_require_reach(struct change *change, struct error *error);
int change_require_tidy(struct change *change, struct error *error);

/* reconcile.c */

/*
 * Makes the holding agree with what is on the primary's tier and on `others`, after another
 * program has been at work. It removes nothing.
 */
int change_reconcile(struct change *change, tier_set others, struct error *error);
/* The same after an event on a watched tier, which shows that what is gone was deleted. */
int change_witness(struct change *change, unsigned tier, struct error *error);
/* change_reconcile(), taking the lock itself. */
int store_reconcile(struct store *store, const char *path, tier_set others, struct error *error);
/* Sets the copy on `tier` aside and reports `why`. */
int change_quarantine(struct change *change, unsigned tier, enum finding finding, const char *why,
                      struct error *error);

/* digest.c */

/* Called after each piece, to slow the reading down or, with -1, to end it. */
struct pace {
    int (*wait)(void *context, size_t bytes, struct error *error);
    void *context;
};

/* Reads a whole file, and confirms that it did not change meanwhile. `pace` may be NULL. */
int digest_reader(struct site *site, struct reader *reader, const struct pace *pace,
                  struct checksum *checksum, struct error *error);
/* The same for the copy on `site`: ERROR_CHANGED unless that is `version`. */
int digest_copy(struct site *site, const char *path, struct version version,
                const struct pace *pace, struct checksum *checksum, struct error *error);
