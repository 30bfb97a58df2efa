/* A queue of jobs, and the threads that run them. */
#include "common/base/pool.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/thread.h"

#define MOST_ASIDE 512

struct pool {
    char *name;
    struct mutex mutex;
    pthread_cond_t work;
    struct job *first, **end;
    unsigned unfinished, working, aside, started, most;
    bool closing, cannot_grow;
    pthread_t *threads;
};

static _Thread_local struct {
    struct pool *pool;
    unsigned depth;
    bool aside;
} self;

static void *work(void *argument)
{
    struct pool *pool = self.pool = argument;

    mutex_lock(&pool->mutex);
    while (pool->first || !pool->closing) {
        struct job *job = pool->first;

        if (!job || pool->working >= pool->most) {
            pthread_cond_wait(&pool->work, &pool->mutex.raw);
            continue;
        }
        pool->first = job->next;
        if (!pool->first)
            pool->end = &pool->first;
        pool->working++;
        mutex_unlock(&pool->mutex);
        job->run(job);
        assert(!self.depth);
        mutex_lock(&pool->mutex);
        pool->working--;
        pool->unfinished--;
    }
    pthread_cond_broadcast(&pool->work);
    mutex_unlock(&pool->mutex);
    return NULL;
}

static int add_thread(struct pool *pool, struct error *error)
{
    if (thread_start(&pool->threads[pool->started], pool->name, work, pool, error) < 0)
        return -1;
    pool->started++;
    return 0;
}

/* Hold the mutex. */
static void call_for_work(struct pool *pool)
{
    struct error error;

    if (pool->unfinished > pool->started && pool->started < pool->most + pool->aside &&
        !pool->closing && !pool->cannot_grow && add_thread(pool, &error) < 0) {
        log_warning("%s; going on with %u", error.message, pool->started);
        pool->cannot_grow = true;
    }
    pthread_cond_signal(&pool->work);
}

struct pool *pool_new(const char *name, unsigned most, struct error *error)
{
    struct pool *pool = xcalloc(1, sizeof(*pool));

    pool->name = xstrdup(name);
    mutex_init(&pool->mutex, LOCK_LEAF);
    pthread_cond_init(&pool->work, NULL);
    pool->end = &pool->first;
    pool->most = most;
    pool->threads = xcalloc(most + MOST_ASIDE, sizeof(*pool->threads));
    if (add_thread(pool, error) == 0)
        return pool;
    pool_free(pool);
    return NULL;
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    mutex_lock(&pool->mutex);
    pool->closing = true;
    pthread_cond_broadcast(&pool->work);
    mutex_unlock(&pool->mutex);
    for (unsigned i = 0; i < pool->started; i++)
        pthread_join(pool->threads[i], NULL);
    pthread_cond_destroy(&pool->work);
    mutex_destroy(&pool->mutex);
    free(pool->threads);
    free(pool->name);
    free(pool);
}

void pool_submit(struct pool *pool, struct job *job)
{
    job->next = NULL;
    mutex_lock(&pool->mutex);
    *pool->end = job;
    pool->end = &job->next;
    pool->unfinished++;
    call_for_work(pool);
    mutex_unlock(&pool->mutex);
}

bool pool_stand_aside(void)
{
    struct pool *pool = self.pool;

    if (self.depth++ || !pool)
        return self.aside || !pool;
    mutex_lock(&pool->mutex);
    self.aside = pool->aside < MOST_ASIDE;
    if (self.aside) {
        pool->aside++;
        pool->working--;
        call_for_work(pool);
    }
    mutex_unlock(&pool->mutex);
    return self.aside;
}

void pool_resume(void)
{
    assert(self.depth);
    if (--self.depth || !self.aside)
        return;
    mutex_lock(&self.pool->mutex);
    self.pool->aside--;
    self.pool->working++;
    mutex_unlock(&self.pool->mutex);
    self.aside = false;
}
