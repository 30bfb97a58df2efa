/*
 * Taking a new disk at the path of a dead one, while tierd serves. It gets the dead disk's row, so
 * its monitor finds it as it would a disk that has returned. Its marker is new, since the dead disk
 * may yet turn up, with files that have been changed or deleted since (invariant 7).
 *
 * Its scan has other copies take over, and reports the files that had none. The catalog knows of
 * the replacement until that scan ends, so the next start finishes one that was cut off. Every call
 * blocks.
 */
#pragma once

#include "daemon/volumes/store.h"

struct tier;
struct volume;

/* This is the consent that invariant 5 asks for. It fails unless the path has no marker. */
int replacement_begin(struct store *store, unsigned position, struct error *error);
/* Gives the disk, which `storage` reaches, a new marker. On failure the old one still counts. */
int replacement_mark(struct volume *disk, struct tier *storage, struct error *error);
/* At the start: takes up a replacement of the volume that has not ended. */
int replacement_recall(struct volume *volume, struct error *error);
/* Its monitor calls these before and after the scan. fsck calls only the second. */
void replacement_restore(struct volume *disk);
int replacement_end(struct volume *disk, struct error *error);
