/* The read cache: one slot for each inode, which it must earn by being read often. */
#include "daemon/volumes/read_cache.h"

#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/queue.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"

/* Ids are dense, so up to this many files share no slot. */
#define SLOTS 65536
/* Then it is read from the tier and verified afresh, if it is still wanted. */
#define LIFETIME_SECONDS 10.0
/* A copy is made after as many reads in one lifetime as would have paid for it. */
#define LARGEST_SMALL (32 << 10)
#define READS_TO_EARN_SMALL 2
#define READS_TO_EARN 4
/* A name that was looked up this recently is in the kernel's cache. */
#define FRESH_SECONDS 2.0
/* Larger ones are kept in a nameless file, which a socket can take without a copy. */
#define LARGEST_ON_HEAP (256 << 10)
#define LEAST_FILES_IN_ROOM 8
#define WARMED_BYTES 4096U
#define CACHE_LINE 64
/* How many old copies go while the cache is locked once. */
#define EXPIRY_BATCH 32

struct cached_file {
    struct reader reader;
    struct read_cache *cache;
    atomic_uint holders;
    int descriptor; /* or -1, and it has `bytes` */
    struct inode file;
    double made;
    _Atomic double checked;
    uint64_t filled;
    TAILQ_ENTRY(cached_file) link;
    char bytes[];
};

struct slot {
    struct cached_file *cached;
    uint32_t candidate, reads; /* the inode that was read last, and how often */
    double since;
};

struct read_cache {
    struct mutex mutex;
    atomic_uint_fast64_t bytes; /* also of those being made, or still being sent */
    atomic_uint_fast64_t hits;
    TAILQ_HEAD(, cached_file) by_age; /* those in a slot */
    struct slot slots[SLOTS];
};

void cached_file_drop(struct cached_file *cached)
{
    if (!cached || --cached->holders)
        return;
    cached->cache->bytes -= cached->file.version.size;
    close_quietly(&cached->descriptor);
    free(cached);
}

static bool read_cached(struct reader *reader, void *data, size_t length, uint64_t offset)
{
    const struct cached_file *cached = (struct cached_file *)reader;

    if (cached->descriptor >= 0)
        return read_at(cached->descriptor, data, length, offset) == (ssize_t)length;
    memcpy(data, cached->bytes + offset, length);
    return true;
}

static int read_bytes(struct reader *reader, void *data, size_t length, uint64_t offset,
                      struct error *error)
{
    return read_cached(reader, data, length, offset)
               ? 0
               : error_errno(error, "cannot read a file's copy in memory");
}

static int confirm(struct reader *reader, struct error *error)
{
    (void)reader, (void)error;
    return 0;
}

static int lend(struct reader *reader)
{
    return ((struct cached_file *)reader)->descriptor;
}

static void close_reader(struct reader *reader)
{
    cached_file_drop((struct cached_file *)reader);
}

static const struct reader_ops cached_file_ops = {
    .read = read_bytes,
    .read_cached = read_cached,
    .confirm = confirm,
    .lend = lend,
    .close = close_reader,
};

struct read_cache *read_cache_new(void)
{
    struct read_cache *cache = xcalloc(1, sizeof(*cache));

    mutex_init(&cache->mutex, LOCK_LEAF);
    TAILQ_INIT(&cache->by_age);
    return cache;
}

static struct slot *slot_of(struct read_cache *cache, const struct inode *file)
{
    return &cache->slots[file->id % SLOTS];
}

static void vacate(struct read_cache *cache, struct slot *slot)
{
    if (slot->cached)
        TAILQ_REMOVE(&cache->by_age, slot->cached, link);
    cached_file_drop(slot->cached);
    slot->cached = NULL;
}

static bool is_old(const struct cached_file *cached, double now)
{
    return cached && now - cached->made > LIFETIME_SECONDS;
}

/* Hold the mutex. Returns how many went. */
static unsigned expire_some(struct read_cache *cache, double now)
{
    unsigned count = 0;

    for (; count < EXPIRY_BATCH && is_old(TAILQ_FIRST(&cache->by_age), now); count++)
        vacate(cache, slot_of(cache, &TAILQ_FIRST(&cache->by_age)->file));
    return count;
}

void read_cache_expire(struct read_cache *cache, double now)
{
    bool any = false;

    for (unsigned count = 1; count; any |= count > 0) {
        mutex_lock(&cache->mutex);
        count = expire_some(cache, now);
        mutex_unlock(&cache->mutex);
    }
    if (any && !cache->bytes)
        malloc_trim(0);
}

void read_cache_free(struct read_cache *cache)
{
    while (!TAILQ_EMPTY(&cache->by_age))
        vacate(cache, slot_of(cache, &TAILQ_FIRST(&cache->by_age)->file));
    mutex_destroy(&cache->mutex);
    free(cache);
}

struct read_cache_figures read_cache_figures(struct read_cache *cache)
{
    return (struct read_cache_figures){cache->bytes, cache->hits};
}

static uint64_t stamp_now(struct tier *tier, const char *path, bool fresh)
{
    if (fresh)
        return tier->ops->stamp(tier, path);

    struct reader *reader = tier->ops->open_cached(tier, path);
    uint64_t stamp = reader ? reader->stamp : 0;

    if (reader)
        reader->ops->close(reader);
    return stamp;
}

/* Few files are in the processor's cache. Their bytes arrive there while the stamp is taken. */
static void warm(const struct cached_file *cached)
{
    for (uint64_t at = 0; cached->descriptor < 0 && at < MIN_OF(cached->filled, WARMED_BYTES);
         at += CACHE_LINE)
        __builtin_prefetch(cached->bytes + at);
}

struct reader *read_cache_open(struct read_cache *cache, struct tier *tier, const char *path,
                               const struct inode *file, double now)
{
    struct slot *slot = slot_of(cache, file);

    mutex_lock(&cache->mutex);

    struct cached_file *cached = slot->cached;
    bool fits = cached && !is_old(cached, now) && inode_same_bytes(&cached->file, file) &&
                inode_same(&cached->file, file) &&
                checksum_equal(cached->file.checksum, file->checksum);

    if (fits) {
        cached->holders++;
        /* Its hits count towards the next copy. */
        *slot = (struct slot){cached, file->id, MIN_OF(slot->reads + 1, READS_TO_EARN), now};
    }
    mutex_unlock(&cache->mutex);
    if (!fits)
        return NULL;
    warm(cached);
    /* Another name of the file may not have been looked up for long. */
    if (stamp_now(tier, path, file->links == 1 && now - cached->checked < FRESH_SECONDS) !=
        cached->reader.stamp) {
        cached_file_drop(cached);
        return NULL;
    }
    cached->checked = now;
    cache->hits++;
    return &cached->reader;
}

static bool has_earned(struct slot *slot, const struct inode *file, double now)
{
    if (slot->candidate != file->id || now - slot->since > LIFETIME_SECONDS)
        *slot = (struct slot){slot->cached, file->id, 0, now};
    if (++slot->reads < (file->version.size <= LARGEST_SMALL ? READS_TO_EARN_SMALL : READS_TO_EARN))
        return false;
    slot->reads = 0;
    return !slot->cached || slot->cached->file.id == file->id;
}

struct cached_file *read_cache_consider(struct read_cache *cache, const struct inode *file,
                                        uint64_t stamp, uint64_t room, double now)
{
    uint64_t size = file->version.size;

    if (!stamp || !size || size > room / LEAST_FILES_IN_ROOM)
        return NULL;
    mutex_lock(&cache->mutex);
    expire_some(cache, now);
    bool earned = has_earned(slot_of(cache, file), file, now) && cache->bytes + size <= room;
    cache->bytes += earned ? size : 0;
    mutex_unlock(&cache->mutex);
    if (!earned)
        return NULL;

    bool on_heap = size <= LARGEST_ON_HEAP;
    struct cached_file *cached = xmalloc(sizeof(*cached) + (on_heap ? size : 0));

    *cached = (struct cached_file){
        .reader = {&cached_file_ops, .stamp = stamp, .verified = true},
        .cache = cache,
        .holders = 1,
        .descriptor = on_heap ? -1 : memfd_create("tierd", MFD_CLOEXEC),
        .file = *file,
        .made = now,
        .checked = now,
    };
    if (on_heap || cached->descriptor >= 0)
        return cached;
    cached_file_drop(cached);
    return NULL;
}

static void put_in_cache(struct cached_file *cached)
{
    struct read_cache *cache = cached->cache;
    struct slot *slot = slot_of(cache, &cached->file);

    mutex_lock(&cache->mutex);
    vacate(cache, slot);
    slot->cached = cached;
    TAILQ_INSERT_TAIL(&cache->by_age, cached, link);
    mutex_unlock(&cache->mutex);
}

struct cached_file *cached_file_add(struct cached_file *cached, const void *data, size_t length,
                                    uint64_t offset)
{
    if (offset != cached->filled || length > cached->file.version.size - offset ||
        (cached->descriptor >= 0 && write_at(cached->descriptor, data, length, offset) < 0)) {
        cached_file_drop(cached);
        return NULL;
    }
    if (cached->descriptor < 0)
        memcpy(cached->bytes + offset, data, length);
    cached->filled += length;
    if (cached->filled < cached->file.version.size)
        return cached;
    put_in_cache(cached);
    return NULL;
}
