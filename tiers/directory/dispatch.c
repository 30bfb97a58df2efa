#include "tiers/directory/dispatch.h"

#include <fcntl.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/memory.h"

#define MOST_CALLS 256
/* Writes take no more than these, so that a disk which has stopped taking them can be read. */
#define MOST_WRITES 192

struct dispatcher {
    /* A thread cannot raise its priority again, so callers who have lowered theirs have their own.
     */
    _Atomic(struct pool *) pools[2];
    struct mutex mutex; /* guards the rest, and the state of each call */
    pthread_cond_t admits;
    unsigned queued, abandoned;
};

/* A caller's wait for one call, or for its turn to make it. */
struct turn {
    struct directory *directory;
    enum call_kind kind;
    struct wait wait;
};

static _Thread_local bool is_attending;

struct dispatcher *dispatcher_new(void)
{
    struct dispatcher *dispatcher = xcalloc(1, sizeof(*dispatcher));

    mutex_init(&dispatcher->mutex, LOCK_DISPATCHER);
    condition_init(&dispatcher->admits);
    return dispatcher;
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    for (size_t i = 0; i < COUNT_OF(dispatcher->pools); i++)
        pool_free(dispatcher->pools[i]);
    pthread_cond_destroy(&dispatcher->admits);
    mutex_destroy(&dispatcher->mutex);
    free(dispatcher);
}

struct call *call_new(struct tier *tier, enum call_kind kind,
                      int (*run)(struct call *, struct error *), const char *path)
{
    struct call *call = xcalloc(1, sizeof(*call));

    call->directory = directory_of(tier);
    call->kind = kind;
    call->run = run;
    call->path = path ? xstrdup(path) : NULL;
    call->fd = call->owned = -1;
    call->references = 1;
    condition_init(&call->ended);
    return call;
}

void call_put(struct call *const *reference)
{
    struct call *call = *reference;

    if (--call->references)
        return;
    if (call->release)
        call->release(call);
    close_quietly(&call->owned);
    pthread_cond_destroy(&call->ended);
    path_attrs_free(&call->path_attrs);
    buffer_free(&call->text);
    free(call->data);
    free(call->path);
    free(call);
}

void call_take_plan(struct call *call, const struct stage_plan *plan)
{
    path_attrs_copy(&call->path_attrs, plan->path_attrs);
    call->node.plan = *plan;
    call->node.plan.path = call->data = xstrdup(plan->path);
    call->node.plan.path_attrs = &call->path_attrs;
}

static bool writes(enum call_kind kind)
{
    return kind == CALL_STAGES || kind == CALL_CHANGES;
}

static int refuse_read_only(const struct directory *directory, struct error *error)
{
    return error_posix(error, ERROR_UNAVAILABLE, EROFS, "tier %s is read-only",
                       directory->tier.name);
}

static int conclude(struct directory *directory, int result, struct error *error)
{
    if (result < 0 && error->number == EROFS) {
        directory->tier.vitals.read_only = true;
        error->code = ERROR_UNAVAILABLE;
    }
    return result;
}

static struct turn begin_turn(struct directory *directory, enum call_kind kind)
{
    struct tier *tier = &directory->tier;

    return (struct turn){directory, kind,
                         .wait = {&tier->vitals, tier->name, .since = clock_steady()}};
}

static int may_wait(struct turn *turn, struct error *error)
{
    /* What waits behind a change that hangs is stuck like that change. */
    bool is_behind = turn->kind == CALL_LOOKS && turn->wait.vitals->abandoned_at > 0;

    turn->wait.writes = writes(turn->kind) || turn->kind == CALL_SYNCS || is_behind;
    return wait_go_on(&turn->wait, error);
}

/* Hold the mutex. */
static int wait_a_while(struct turn *turn, pthread_cond_t *condition, struct error *error)
{
    condition_wait_until(condition, &turn->directory->dispatcher->mutex,
                         clock_steady() + VITALS_POLL_SECONDS);
    return clock_steady() - turn->wait.since < VITALS_POLL_SECONDS ? 0 : may_wait(turn, error);
}

/* Hold the mutex. */
static bool must_queue(const struct directory *directory, enum call_kind kind)
{
    return directory->tier.vitals.calls_under_way >= (writes(kind) ? MOST_WRITES : MOST_CALLS) ||
           (kind != CALL_READS && kind != CALL_SYNCS && directory->dispatcher->abandoned);
}

/* Hold the mutex. */
static int admit(struct turn *turn, struct error *error)
{
    struct directory *directory = turn->directory;
    struct dispatcher *dispatcher = directory->dispatcher;
    int result = writes(turn->kind) && directory->tier.vitals.read_only
                     ? refuse_read_only(directory, error)
                     : may_wait(turn, error);

    dispatcher->queued++;
    while (result == 0 && must_queue(directory, turn->kind))
        result = wait_a_while(turn, &dispatcher->admits, error);
    dispatcher->queued--;
    if (result == 0)
        directory->tier.vitals.calls_under_way++;
    return result;
}

/* Hold the mutex. */
static void discharge(struct directory *directory, bool was_abandoned_change)
{
    struct dispatcher *dispatcher = directory->dispatcher;

    directory->tier.vitals.calls_under_way--;
    if (was_abandoned_change && --dispatcher->abandoned == 0) {
        directory->tier.vitals.abandoned_at = 0;
        pthread_cond_broadcast(&dispatcher->admits);
    } else if (dispatcher->queued) {
        pthread_cond_signal(&dispatcher->admits);
    }
}

static void attend(struct job *job)
{
    SCOPED_CALL call = OWNER_OF(job, struct call, job);
    struct directory *directory = call->directory;
    struct mutex *mutex = &directory->dispatcher->mutex;

    is_attending = true;
    thread_adopt(&call->manner);
    call->result = conclude(directory, call->run(call, &call->error), &call->error);
    mutex_lock(mutex);
    if (call->is_abandoned && call->result >= 0 && call->undo) {
        mutex_unlock(mutex);
        call->undo(call);
        mutex_lock(mutex);
    }
    call->is_done = true;
    discharge(directory, call->is_abandoned && call->kind == CALL_CHANGES);
    mutex_unlock(mutex);
    pthread_cond_signal(&call->ended);
}

static struct pool *pool_for(struct call *call, struct error *error)
{
    _Atomic(struct pool *) *slot = &call->directory->dispatcher->pools[call->manner.is_lowered];
    struct pool *made = *slot ? NULL : pool_new("disk", MOST_CALLS, error), *none = NULL;

    if (made && !atomic_compare_exchange_strong(slot, &none, made))
        pool_free(made);
    return *slot;
}

/* Hold the mutex. The call has been admitted. */
static int see_through(struct call *call, struct pool *pool, struct turn *turn, struct error *error)
{
    struct dispatcher *dispatcher = call->directory->dispatcher;
    int result = 0;

    call->references++;
    call->job.run = attend;
    mutex_unlock(&dispatcher->mutex);
    pool_submit(pool, &call->job);
    mutex_lock(&dispatcher->mutex);
    while (!call->is_done && result == 0)
        result = wait_a_while(turn, &call->ended, error);
    if (call->is_done && call->result < 0)
        *error = call->error;
    if (call->is_done)
        return call->result;
    call->is_abandoned = true;
    if (call->kind == CALL_CHANGES && dispatcher->abandoned++ == 0)
        call->directory->tier.vitals.abandoned_at = turn->wait.since;
    return -1;
}

int call_dispatch(struct call *call, struct error *error)
{
    struct mutex *mutex = &call->directory->dispatcher->mutex;
    struct turn turn = begin_turn(call->directory, call->kind);

    if (is_attending)
        return call->run(call, error);
    call->manner = thread_manner();

    struct pool *pool = pool_for(call, error);

    if (!pool)
        return -1;
    mutex_lock(mutex);

    int result = admit(&turn, error) < 0 ? -1 : see_through(call, pool, &turn, error);

    mutex_unlock(mutex);
    wait_end(&turn.wait);
    return result;
}

void call_dispatch_surely(struct call *call)
{
    struct mutex *mutex = &call->directory->dispatcher->mutex;
    struct turn turn = begin_turn(call->directory, CALL_STAGES);
    struct error ignored; /* nobody could do anything about it */
    HURRY;

    call->manner = thread_manner();

    struct pool *pool = is_attending ? NULL : pool_for(call, &ignored);

    if (!pool) {
        call->run(call, &ignored);
        return;
    }
    mutex_lock(mutex);
    call->directory->tier.vitals.calls_under_way++;
    see_through(call, pool, &turn, &ignored);
    mutex_unlock(mutex);
    wait_end(&turn.wait);
}

bool dispatch_is_clear(struct directory *directory, enum call_kind kind)
{
    const struct vitals *vitals = &directory->tier.vitals;

    return is_attending || (!directory->tier.hides_writers && vitals->hang != HANG_ALL &&
                            (kind == CALL_READS || vitals->abandoned_at <= 0));
}

bool dispatch_is_cached(struct directory *directory, const char *path)
{
    SCOPED int fd = directory_resolve_cached(directory, *path ? path : ".", O_PATH);

    return fd >= 0 || errno == ENOENT;
}

int dispatch_begin_write(struct directory *directory, struct error *error)
{
    struct turn turn = begin_turn(directory, CALL_STAGES);

    mutex_lock(&directory->dispatcher->mutex);

    int result = admit(&turn, error);

    mutex_unlock(&directory->dispatcher->mutex);
    wait_end(&turn.wait);
    directory->tier.vitals.writes_begun += result == 0;
    return result;
}

int dispatch_end_write(struct directory *directory, int result, struct error *error)
{
    directory->tier.vitals.writes_ended++;
    mutex_lock(&directory->dispatcher->mutex);
    discharge(directory, false);
    mutex_unlock(&directory->dispatcher->mutex);
    return conclude(directory, result, error);
}
