/*
 * Which object is a path's. A path has its usual key, and one apart that no service folds, rewrites
 * or hides. A file goes apart only where this bucket cannot keep it under the usual key.
 *
 * 1. A path has at most one object, and a new version takes the key of the old.
 * 2. An object that answers to several keys belongs to the one that it was written under. To the
 *    other paths it is not there, so they can neither read, replace nor remove it.
 */
#pragma once

#include "tiers/s3/bucket.h"

/* Finds out how the bucket treats names, and which paths are apart. Writes nothing. */
int s3_keys_learn(struct s3_tier *tier, struct error *error);
/* False if the path surely has no object apart. Does not block. */
bool s3_may_be_apart(struct s3_tier *tier, const char *path);
void s3_note_apart(struct s3_tier *tier, const char *path, bool apart);

/* s3_look() for the path's own object. */
int s3_find(struct s3_tier *tier, const char *path, struct s3_key *key, struct s3_object *object,
            struct error *error);
/* s3_find and then s3_fetch_checksum. */
int s3_stat(struct s3_tier *tier, const char *path, struct s3_key *key, struct s3_object *object,
            struct error *error);
/* Returns 1 if the object that `key` has led to is another key's, 0 if not, or -1. */
int s3_is_anothers(struct s3_tier *tier, const char *key, const struct s3_object *object,
                   struct error *error);
/* Changes a listed key into the one that its object was written under. Returns 1 if they differ. */
int s3_restore_spelling(struct s3_tier *tier, struct s3_key *key, struct error *error);

/*
 * The key to write the path under. With `thorough` it also looks whether another path's object is
 * in the way, which otherwise shows only at the end.
 */
int s3_choose_key(struct s3_tier *tier, const char *path, bool thorough, struct s3_key *key,
                  struct error *error);
/* The path has been given an object. */
void s3_note_written(struct s3_tier *tier, const char *path);

/* Keeps other spellings of a path from being written between a look and what depends on it. */
struct s3_claim {
    char *folded;
    struct s3_claim *next;
};

void s3_claim(struct s3_tier *tier, struct s3_claim *claim, const char *path);
void s3_release(struct s3_tier *tier, struct s3_claim *claim);
