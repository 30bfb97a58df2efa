#include "daemon/runtime/pool.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"

struct pool {
    char *name;
    pthread_mutex_t mutex;
    pthread_cond_t work;
    struct job *first, **end;
    unsigned unfinished, started, most;
    bool closing;
    pthread_t *threads;
};

static void *work(void *argument)
{
    struct pool *pool = argument;

    pthread_mutex_lock(&pool->mutex);
    while (pool->first || !pool->closing) {
        struct job *job = pool->first;

        if (!job) {
            pthread_cond_wait(&pool->work, &pool->mutex);
            continue;
        }
        pool->first = job->next;
        if (!pool->first)
            pool->end = &pool->first;
        pthread_mutex_unlock(&pool->mutex);
        job->run(job);
        pthread_mutex_lock(&pool->mutex);
        pool->unfinished--;
    }
    pthread_mutex_unlock(&pool->mutex);
    return NULL;
}

static int add_thread(struct pool *pool, struct error *error)
{
    if (thread_start(&pool->threads[pool->started], pool->name, work, pool, error) < 0)
        return -1;
    pool->started++;
    return 0;
}

struct pool *pool_new(const char *name, unsigned most, struct error *error)
{
    struct pool *pool = xcalloc(1, sizeof(*pool));

    pool->name = xstrdup(name);
    pthread_mutex_init(&pool->mutex, NULL);
    pthread_cond_init(&pool->work, NULL);
    pool->end = &pool->first;
    pool->most = most;
    pool->threads = xcalloc(most, sizeof(*pool->threads));
    if (add_thread(pool, error) == 0)
        return pool;
    pool_free(pool);
    return NULL;
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    pthread_mutex_lock(&pool->mutex);
    pool->closing = true;
    pthread_cond_broadcast(&pool->work);
    pthread_mutex_unlock(&pool->mutex);
    for (unsigned i = 0; i < pool->started; i++)
        pthread_join(pool->threads[i], NULL);
    pthread_cond_destroy(&pool->work);
    pthread_mutex_destroy(&pool->mutex);
    free(pool->threads);
    free(pool->name);
    free(pool);
}

void pool_submit(struct pool *pool, struct job *job)
{
    struct error error;

    job->next = NULL;
    pthread_mutex_lock(&pool->mutex);
    *pool->end = job;
    pool->end = &job->next;
    if (++pool->unfinished > pool->started && pool->started < pool->most && !pool->closing &&
        add_thread(pool, &error) < 0) {
        log_warning("%s; going on with %u", error.message, pool->started);
        pool->most = pool->started;
    }
    pthread_cond_signal(&pool->work);
    pthread_mutex_unlock(&pool->mutex);
}
