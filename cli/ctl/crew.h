/* Threads that transfer a batch's files, several at a time, each over a connection of its own. */
#pragma once

#include "cli/ctl/command.h"

#define CREW_MAX_JOBS 64

/*
 * Runs on one of the crew's threads, and frees `job`. Without a `client` the job has been called
 * off, and only does that. Returning -1 calls off the jobs that have not begun.
 */
typedef int crew_function(struct client *client, void *job, struct error *error);

struct crew;

/* Takes its size from --jobs. */
struct crew *crew_new(const struct invocation *invocation, crew_function *run, struct error *error);
/*
 * Takes over `job`, and waits until there is room for it. Fails with the error of an earlier job
 * that returned -1.
 */
int crew_add(struct crew *crew, void *job, uint64_t bytes, struct error *error);
/* Waits until no job is left. */
void crew_wait(struct crew *crew);
/* Waits likewise, and frees the crew. Returns `result`, or -1 with the error of a job that did. */
int crew_finish(struct crew *crew, int result, struct error *error);
