#include "daemon/volumes/read_cache.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "common/base/files.h"
#include "common/base/memory.h"

/* A path has one slot, which it shares with others. */
#define SLOTS 4096
#define READS_TO_EARN 8
#define EARNING_SECONDS 1.0
/* Then it is read from the tier and verified afresh, if it is still wanted. */
#define LIFETIME_SECONDS 10.0
/* A name that was looked up this recently is in the kernel's cache. */
#define FRESH_SECONDS 0.1
/* Larger ones are kept in a nameless file, which a socket can take without a copy. */
#define LARGEST_ON_HEAP (256 << 10)
#define LEAST_FILES_IN_ROOM 8

struct likeness {
    struct reader reader;
    struct shelf *shelf;
    atomic_uint holders;
    char *path;
    struct file file;
    double made;
    _Atomic double checked;
    uint64_t filled;
    char *bytes;
    int descriptor;
};

struct slot {
    struct likeness *likeness;
    uint32_t candidate, reads; /* the hash of the path that was read last, and how often */
    double since;
};

struct shelf {
    pthread_mutex_t mutex;
    atomic_uint_fast64_t bytes; /* also of those being made, or still being sent */
    atomic_uint_fast64_t hits;
    unsigned hand;
    struct slot slots[SLOTS];
};

static uint32_t hash_of(const char *path)
{
    uint32_t hash;

    memcpy(&hash, checksum_of(path, strlen(path)).bytes, sizeof(hash));
    return hash;
}

void likeness_drop(struct likeness *likeness)
{
    if (!likeness || --likeness->holders)
        return;
    likeness->shelf->bytes -= likeness->file.version.size;
    close_quietly(&likeness->descriptor);
    free(likeness->bytes);
    free(likeness->path);
    free(likeness);
}

static bool read_cached(struct reader *reader, void *data, size_t length, uint64_t offset)
{
    const struct likeness *likeness = (struct likeness *)reader;

    if (!likeness->bytes)
        return read_at(likeness->descriptor, data, length, offset) == (ssize_t)length;
    memcpy(data, likeness->bytes + offset, length);
    return true;
}

static int read_bytes(struct reader *reader, void *data, size_t length, uint64_t offset,
                      struct error *error)
{
    return read_cached(reader, data, length, offset)
               ? 0
               : error_errno(error, "cannot read %s from memory",
                             ((struct likeness *)reader)->path);
}

static int confirm(struct reader *reader, struct error *error)
{
    (void)reader, (void)error;
    return 0;
}

static int lend(struct reader *reader)
{
    return ((struct likeness *)reader)->descriptor;
}

static void close_reader(struct reader *reader)
{
    likeness_drop((struct likeness *)reader);
}

static const struct reader_ops likeness_ops = {
    .read = read_bytes,
    .read_cached = read_cached,
    .confirm = confirm,
    .lend = lend,
    .close = close_reader,
};

struct shelf *shelf_new(void)
{
    struct shelf *shelf = xcalloc(1, sizeof(*shelf));

    pthread_mutex_init(&shelf->mutex, NULL);
    return shelf;
}

void shelf_free(struct shelf *shelf)
{
    for (size_t i = 0; i < SLOTS; i++)
        likeness_drop(shelf->slots[i].likeness);
    pthread_mutex_destroy(&shelf->mutex);
    free(shelf);
}

struct shelf_figures shelf_figures(struct shelf *shelf)
{
    return (struct shelf_figures){shelf->bytes, shelf->hits};
}

static void clear_if_old(struct slot *slot, double now)
{
    if (slot->likeness && now - slot->likeness->made > LIFETIME_SECONDS) {
        likeness_drop(slot->likeness);
        slot->likeness = NULL;
    }
}

static uint64_t stamp_now(struct tier *tier, const struct likeness *likeness, double now)
{
    if (now - likeness->checked < FRESH_SECONDS)
        return tier->ops->stamp(tier, likeness->path);

    struct reader *reader = tier->ops->open_cached(tier, likeness->path);
    uint64_t stamp = reader ? reader->stamp : 0;

    if (reader)
        reader->ops->close(reader);
    return stamp;
}

struct reader *shelf_open(struct shelf *shelf, struct tier *tier, const char *path,
                          const struct file *file, double now)
{
    struct slot *slot = &shelf->slots[hash_of(path) % SLOTS];

    pthread_mutex_lock(&shelf->mutex);
    clear_if_old(&shelf->slots[shelf->hand++ % SLOTS], now);
    clear_if_old(slot, now);

    struct likeness *likeness = slot->likeness;
    bool fits = likeness && file_same(&likeness->file, file) &&
                checksum_equal(likeness->file.checksum, file->checksum) &&
                strcmp(likeness->path, path) == 0;

    if (fits)
        likeness->holders++;
    pthread_mutex_unlock(&shelf->mutex);
    if (!fits)
        return NULL;
    if (stamp_now(tier, likeness, now) != likeness->reader.stamp) {
        likeness_drop(likeness);
        return NULL;
    }
    likeness->checked = now;
    shelf->hits++;
    return &likeness->reader;
}

/* True once a second at most, and only if the slot is not another file's. */
static bool has_earned(struct slot *slot, const char *path, uint32_t hash, double now)
{
    if (slot->candidate != hash || now - slot->since > EARNING_SECONDS)
        *slot = (struct slot){slot->likeness, hash, 0, now};
    return ++slot->reads == READS_TO_EARN &&
           (!slot->likeness || strcmp(slot->likeness->path, path) == 0);
}

struct likeness *shelf_consider(struct shelf *shelf, const char *path, const struct file *file,
                                uint64_t stamp, uint64_t room, double now)
{
    uint64_t size = file->version.size;
    uint32_t hash = hash_of(path);

    if (!stamp || !size || size > room / LEAST_FILES_IN_ROOM)
        return NULL;
    pthread_mutex_lock(&shelf->mutex);
    bool earned =
        has_earned(&shelf->slots[hash % SLOTS], path, hash, now) && shelf->bytes + size <= room;
    shelf->bytes += earned ? size : 0;
    pthread_mutex_unlock(&shelf->mutex);
    if (!earned)
        return NULL;

    struct likeness *likeness = xmalloc(sizeof(*likeness));

    *likeness = (struct likeness){
        .reader = {&likeness_ops, .stamp = stamp, .verified = true},
        .shelf = shelf,
        .holders = 1,
        .path = xstrdup(path),
        .file = *file,
        .made = now,
        .bytes = size <= LARGEST_ON_HEAP ? xmalloc(size) : NULL,
        .descriptor = size <= LARGEST_ON_HEAP ? -1 : memfd_create("tierd", MFD_CLOEXEC),
    };
    return likeness;
}

static void put_on_shelf(struct likeness *likeness)
{
    struct shelf *shelf = likeness->shelf;
    struct slot *slot = &shelf->slots[hash_of(likeness->path) % SLOTS];

    pthread_mutex_lock(&shelf->mutex);
    likeness_drop(slot->likeness);
    slot->likeness = likeness;
    pthread_mutex_unlock(&shelf->mutex);
}

struct likeness *likeness_add(struct likeness *likeness, const void *data, size_t length,
                              uint64_t offset)
{
    if (offset != likeness->filled ||
        (!likeness->bytes && write_at(likeness->descriptor, data, length, offset) < 0)) {
        likeness_drop(likeness);
        return NULL;
    }
    if (likeness->bytes)
        memcpy(likeness->bytes + offset, data, length);
    likeness->filled += length;
    if (likeness->filled < likeness->file.version.size)
        return likeness;
    put_on_shelf(likeness);
    return NULL;
}
