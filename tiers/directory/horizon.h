/* Telling, by its ctime, that a file on a watched tier may have been edited behind its mtime. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

struct directory;
struct edit_horizon;

struct edit_horizon *horizon_new(struct directory *directory);
/* Saves how far the tier has been followed. */
void horizon_free(struct edit_horizon *edits);
/* For a tier that has just been attached. */
void horizon_load(struct edit_horizon *edits);
/* Saves now and then, while the disk is in use. From one thread only. */
void horizon_tend(struct edit_horizon *edits);

/* The present, by the clock that ctimes come from. */
int64_t horizon_now(void);
/* True if another program changed the file at a time that tierd has not caught up with. */
bool horizon_suspect(struct edit_horizon *edits, const struct stat *status);
/* tierd itself gave the file this ctime. */
void horizon_note_own(struct edit_horizon *edits, const struct stat *status);
bool horizon_is_own(struct edit_horizon *edits, const struct stat *status);
/* Something on the tier has changed. */
void horizon_note_change(struct edit_horizon *edits);

/* A listing that began at `began` has shown every suspect to the daemon. */
void horizon_listed(struct edit_horizon *edits, int64_t began);
/* Events are complete from now on. Call it again when some were missed. */
void horizon_watch_began(struct edit_horizon *edits);
/* Every event from before `until` has been dealt with. */
void horizon_watched(struct edit_horizon *edits, int64_t until);
