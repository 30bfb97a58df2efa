/*
 * Putting one commit together that renames a file or a folder: its names, its pins, and a task for
 * each volume that must follow. Hold the locks of both paths.
 */
#pragma once

#include "daemon/copies/change.h"

struct renaming {
    struct store *store;
    const char *from, *to;
    struct inode inode;
    struct volume_set followers; /* the volumes that have it, or something in it, by that name */
    enum origin origin;
    struct change *source;     /* of a client's rename of anything but a folder; or NULL */
    struct change *replaced;   /* what is at `to` and loses that name; or NULL */
    struct volume_set done;    /* the volumes that have followed already, or cannot */
    struct volume *unlinks_on; /* where `replaced` is open and goes before the rename; or NULL */
};

/* change_give_up_intents() at and below `from`. Ask before any volume is touched. */
int renaming_require_settled(struct store *store, const char *from, struct error *error);
/* Finds the followers, and adds the tasks for objects that carry the name among their links. */
int renaming_survey(struct renaming *renaming, struct edits *edits, struct error *error);
/* Adds the followers' tasks, and the edit for the pins, from one path to another. */
void renaming_add_step(const struct renaming *renaming, const char *from, const char *to,
                       struct edits *edits);
/* `kind` is EDIT_ADD_NAME for `to`, or EDIT_DROP_NAME for `from`. */
void renaming_add_name(const struct renaming *renaming, enum edit_kind kind, struct edits *edits);
/* All of that, the unlinking of what is replaced, the commit, and telling who should know. */
int renaming_commit(struct renaming *renaming, struct error *error);
/* Tells the controller of a commit that moved pins. */
void renaming_tell_of_pins(struct store *store, const struct edits *edits);
