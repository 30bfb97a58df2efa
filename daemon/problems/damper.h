/*
 * Steadies the list of problems for alerts. A problem is raised once it has been seen in a few
 * looks, and lowered once it has stayed away for a while: twice as long each time that it has come
 * back. New words are no news, and a count that has grown is news once an hour. There is no I/O or
 * clock here.
 */
#pragma once

#include "daemon/problems/entry.h"

/* All zeros is an empty one. */
struct damper {
    struct sighting *sightings;
    size_t count, capacity;
};

void damper_free(struct damper *damper);
/* Starts with these problems raised, since an earlier run has told of them. */
void damper_resume(struct damper *damper, const json_t *raised, double now);
/* Call it about once a second. True if there is news. */
bool damper_look(struct damper *damper, const json_t *list, double now);
/* The problems that are raised, in their latest words. The caller releases the array. */
json_t *damper_raised(const struct damper *damper);
