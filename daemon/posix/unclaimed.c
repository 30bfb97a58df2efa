/*
 * Reads from a bucket whose callers were killed while they waited. Each is kept for a while, and
 * with it the file's streams, so that a program that is started again goes on from there.
 */
#include <assert.h>

#include "common/base/clock.h"
#include "daemon/posix/posix_state.h"

#define KEPT_SECONDS 30.0
/* Each holds what one of the kernel's requests asks for, which is a mebibyte at most. */
#define MOST_KEPT 32

void unclaimed_keep(struct posix *posix, struct unclaimed *read)
{
    assert(read->fetch && read->length);
    mutex_lock(&posix->table);
    read->since = clock_steady();
    read->next = posix->unclaimed;
    posix->unclaimed = read;
    mutex_unlock(&posix->table);
}

static bool covers(const struct unclaimed *read, const struct inode *inode, uint64_t offset)
{
    return inode_same_bytes(&read->inode, inode) && offset >= read->offset &&
           offset - read->offset < read->length;
}

struct unclaimed *unclaimed_take(struct posix *posix, const struct inode *inode, uint64_t offset)
{
    struct unclaimed **link = &posix->unclaimed;

    mutex_lock(&posix->table);
    while (*link && !covers(*link, inode, offset))
        link = &(*link)->next;

    struct unclaimed *read = *link;

    if (read)
        *link = read->next;
    mutex_unlock(&posix->table);
    return read;
}

void unclaimed_tend(struct posix *posix)
{
    struct unclaimed **link = &posix->unclaimed;
    double oldest = clock_steady() - KEPT_SECONDS;

    mutex_lock(&posix->table);
    for (unsigned room = posix->stopping ? 0 : MOST_KEPT; room && *link && (*link)->since > oldest;
         room--)
        link = &(*link)->next;

    struct unclaimed *expired = *link;

    *link = NULL;
    mutex_unlock(&posix->table);
    for (struct unclaimed *next; expired; expired = next) {
        next = expired->next;
        slow_call_release(expired->fetch);
    }
}
