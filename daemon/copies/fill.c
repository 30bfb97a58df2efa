/* The fills under way, and the readers that wait for their bytes. */
#include "daemon/copies/fill.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/pool.h"
#include "common/base/thread.h"

/* A reader that is further ahead than this has sought, and is better off by itself. */
#define FURTHEST_AHEAD (8 << 20)
/* A reader would wait as long for the slow tier anyway, but not for anything else. */
#define FETCH_PATIENCE 30.0
#define STALL_PATIENCE 0.5

struct fill {
    struct fills *fills;
    struct inode file;
    pthread_cond_t advanced;
    unsigned holders;
    int descriptor;
    uint64_t ready;
    bool fetching, closed;
    atomic_bool sealed; /* the stage may be a file by now, which programs can write to */
    int64_t mtime;      /* that it had then */
    double since;       /* the last advance, on the steady clock */
    struct fill *next;
};

struct fills {
    struct mutex mutex; /* guards the fills too */
    struct fill *first;
};

struct fills *fills_new(void)
{
    struct fills *fills = xcalloc(1, sizeof(*fills));

    mutex_init(&fills->mutex, LOCK_FILLS);
    return fills;
}

void fills_free(struct fills *fills)
{
    assert(!fills->first);
    mutex_destroy(&fills->mutex);
    free(fills);
}

struct fill *fill_begin(struct fills *fills, const struct inode *file)
{
    struct fill *fill = xmalloc(sizeof(*fill));

    *fill = (struct fill){fills, *file, .holders = 1, .descriptor = -1, .since = clock_steady()};
    condition_init(&fill->advanced);
    mutex_lock(&fills->mutex);
    fill->next = fills->first;
    fills->first = fill;
    mutex_unlock(&fills->mutex);
    return fill;
}

void fill_share(struct fill *fill, int descriptor)
{
    mutex_lock(&fill->fills->mutex);
    assert(fill->descriptor < 0);
    fill->descriptor = descriptor;
    fill->closed = descriptor < 0;
    pthread_cond_broadcast(&fill->advanced);
    mutex_unlock(&fill->fills->mutex);
}

void fill_advance(struct fill *fill, uint64_t bytes, bool fetching)
{
    mutex_lock(&fill->fills->mutex);
    fill->ready = bytes;
    fill->fetching = fetching;
    fill->since = clock_steady();
    pthread_cond_broadcast(&fill->advanced);
    mutex_unlock(&fill->fills->mutex);
}

bool fill_has_readers(struct fill *fill)
{
    mutex_lock(&fill->fills->mutex);

    bool has_readers = fill->holders > 1;

    mutex_unlock(&fill->fills->mutex);
    return has_readers;
}

/* An unknown time matches none, and so sends the readers away. */
void fill_seal(struct fill *fill)
{
    struct stat status;

    mutex_lock(&fill->fills->mutex);
    fill->mtime = fill->descriptor >= 0 && fstat(fill->descriptor, &status) == 0
                      ? clock_to_nanos(status.st_mtim)
                      : INT64_MIN;
    fill->sealed = true;
    mutex_unlock(&fill->fills->mutex);
}

void fill_end(struct fill *fill)
{
    struct fill **link = &fill->fills->first;

    mutex_lock(&fill->fills->mutex);
    while (*link != fill)
        link = &(*link)->next;
    *link = fill->next;
    fill->closed = true;
    pthread_cond_broadcast(&fill->advanced);
    mutex_unlock(&fill->fills->mutex);
    fill_leave(fill);
}

struct fill *fill_join(struct fills *fills, const struct inode *file)
{
    mutex_lock(&fills->mutex);
    struct fill *fill = fills->first;

    while (fill && (fill->closed || !inode_same_bytes(&fill->file, file)))
        fill = fill->next;
    if (fill)
        fill->holders++;
    mutex_unlock(&fills->mutex);
    return fill;
}

/* Hold the mutex. */
static void wait_for_bytes(struct fill *fill, uint64_t end, bool has_no_choice)
{
    for (bool patient = pool_stand_aside(); patient && !fill->closed && fill->ready < end;) {
        double deadline =
            fill->since + (fill->fetching || has_no_choice ? FETCH_PATIENCE : STALL_PATIENCE);

        patient = clock_steady() < deadline;
        condition_wait_until(&fill->advanced, &fill->fills->mutex, deadline);
    }
    pool_resume();
}

/* The stage's descriptor, once it has the bytes; or -1. */
static int await_bytes(struct fill *fill, uint64_t offset, size_t length, bool has_no_choice)
{
    mutex_lock(&fill->fills->mutex);
    if (fill->ready < offset + length && offset <= fill->ready + FURTHEST_AHEAD)
        wait_for_bytes(fill, offset + length, has_no_choice);

    int descriptor = fill->ready >= offset + length ? fill->descriptor : -1;

    mutex_unlock(&fill->fills->mutex);
    return descriptor;
}

bool fill_await_start(struct fill *fill)
{
    return await_bytes(fill, 0, 1, false) >= 0;
}

bool fill_read(struct fill *fill, void *data, size_t length, uint64_t offset, bool has_no_choice)
{
    int descriptor = await_bytes(fill, offset, length, has_no_choice);
    struct stat status;

    if (descriptor < 0 || read_at(descriptor, data, length, offset) != (ssize_t)length)
        return false;
    return !fill->sealed ||
           (fstat(descriptor, &status) == 0 && clock_to_nanos(status.st_mtim) == fill->mtime);
}

void fill_leave(struct fill *fill)
{
    if (!fill)
        return;
    mutex_lock(&fill->fills->mutex);
    bool last = --fill->holders == 0;

    mutex_unlock(&fill->fills->mutex);
    if (!last)
        return;
    close_quietly(&fill->descriptor);
    pthread_cond_destroy(&fill->advanced);
    free(fill);
}
