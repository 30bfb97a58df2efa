/* Hands jobs to threads, which start as they are needed. One lock guards the whole crew. */
#include "cli/ctl/crew.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/thread.h"

#define DEFAULT_JOBS 16
/*
 * Small files wait for round trips and syncs, so many at once pay. Large ones wait for a disk,
 * which many at once would make seek. Unless --jobs is given, each takes several places.
 */
#define LARGE_FILE (16 << 20)
#define LARGE_FILE_PLACES 4

struct task {
    void *job;
    unsigned places;
};

struct member {
    struct crew *crew;
    struct client *client;
    pthread_t thread;
};

struct crew {
    const struct invocation *invocation;
    crew_function *run;
    struct mutex mutex;
    pthread_cond_t task_added, task_ended;
    struct member members[CREW_MAX_JOBS];
    unsigned member_count;
    struct task waiting[CREW_MAX_JOBS]; /* a ring */
    unsigned first, waiting_count;
    unsigned unfinished; /* tasks, waiting or running */
    unsigned places, places_taken;
    bool closing;
    struct error failure;
};

struct crew *crew_new(const struct invocation *invocation, crew_function *run, struct error *error)
{
    const char *typed = invocation->flags[FLAG_JOBS];
    double jobs = DEFAULT_JOBS;

    if (typed && (units_parse_number(typed, &jobs, error) < 0 || jobs < 1 || jobs > CREW_MAX_JOBS ||
                  jobs != floor(jobs))) {
        error_set(error, ERROR_INVALID, "--jobs takes a number from 1 to %d", CREW_MAX_JOBS);
        return NULL;
    }

    struct crew *crew = xmalloc(sizeof *crew);

    *crew = (struct crew){invocation, run, MUTEX_INITIALIZER(LOCK_CREW), .places = (unsigned)jobs};
    condition_init(&crew->task_added);
    condition_init(&crew->task_ended);
    return crew;
}

/* Called with the lock held, which it gives up meanwhile. */
static void run_next(struct member *member)
{
    struct crew *crew = member->crew;
    struct task task = crew->waiting[crew->first];
    struct client *client = crew->failure.code ? NULL : member->client;
    struct error error = {0};

    crew->first = (crew->first + 1) % CREW_MAX_JOBS;
    crew->waiting_count--;
    mutex_unlock(&crew->mutex);

    int result = crew->run(client, task.job, &error);

    mutex_lock(&crew->mutex);
    if (result < 0 && !crew->failure.code)
        crew->failure = error;
    crew->unfinished--;
    crew->places_taken -= task.places;
    pthread_cond_signal(&crew->task_ended);
}

static void *work(void *argument)
{
    struct member *member = argument;
    struct crew *crew = member->crew;

    mutex_lock(&crew->mutex);
    while (crew->waiting_count || !crew->closing) {
        if (crew->waiting_count)
            run_next(member);
        else
            pthread_cond_wait(&crew->task_added, &crew->mutex.raw);
    }
    mutex_unlock(&crew->mutex);
    return NULL;
}

static void add_member(struct crew *crew)
{
    struct member *member = &crew->members[crew->member_count];

    assert(crew->member_count < CREW_MAX_JOBS);
    *member =
        (struct member){crew, .client = client_new(&crew->invocation->connection, &crew->failure)};
    if (member->client &&
        thread_start(&member->thread, "transfer", work, member, &crew->failure) == 0) {
        crew->member_count++;
        return;
    }
    client_free(member->client);
    crew->failure.code = ERROR_REFUSED; /* as for any failure that ends a batch */
}

int crew_add(struct crew *crew, void *job, uint64_t bytes, struct error *error)
{
    bool is_large = bytes >= LARGE_FILE && !crew->invocation->flags[FLAG_JOBS];
    struct task task = {job, is_large ? LARGE_FILE_PLACES : 1};

    mutex_lock(&crew->mutex);
    while (crew->places_taken + task.places > crew->places)
        pthread_cond_wait(&crew->task_ended, &crew->mutex.raw);
    if (!crew->failure.code && crew->member_count <= crew->unfinished)
        add_member(crew);

    bool is_taken = !crew->failure.code;

    if (is_taken) {
        crew->waiting[(crew->first + crew->waiting_count++) % CREW_MAX_JOBS] = task;
        crew->unfinished++;
        crew->places_taken += task.places;
        pthread_cond_signal(&crew->task_added);
    }
    mutex_unlock(&crew->mutex);
    if (is_taken)
        return 0;
    crew->run(NULL, job, error);
    *error = crew->failure; /* it never changes once it is set */
    return -1;
}

void crew_wait(struct crew *crew)
{
    mutex_lock(&crew->mutex);
    while (crew->unfinished)
        pthread_cond_wait(&crew->task_ended, &crew->mutex.raw);
    mutex_unlock(&crew->mutex);
}

int crew_finish(struct crew *crew, int result, struct error *error)
{
    mutex_lock(&crew->mutex);
    crew->closing = true;
    pthread_cond_broadcast(&crew->task_added);
    mutex_unlock(&crew->mutex);
    for (unsigned i = 0; i < crew->member_count; i++) {
        pthread_join(crew->members[i].thread, NULL);
        client_free(crew->members[i].client);
    }
    if (result == 0 && crew->failure.code) {
        *error = crew->failure;
        result = -1;
    }
    pthread_cond_destroy(&crew->task_added);
    pthread_cond_destroy(&crew->task_ended);
    free(crew);
    return result;
}
