/* The memory is a row of chunks, each of which has a head and some records of one slab. */
#include "common/base/slabs.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"

/* A multiple of any page size. */
#define GRAIN ((size_t)64 << 10)
#define CHUNK_BYTES (4 * GRAIN)
#define ZEROED_BYTES ((size_t)4096)

struct chunk {
    uint64_t bytes; /* set last; zero marks the end of the row */
    uint64_t format, record_size;
    char name[40];
    char records[];
};

_Static_assert(sizeof(struct chunk) == 64, "every format begins with this head");

struct free_record {
    uint64_t zero;
    struct free_record *next;
};

struct slab {
    struct slabs *slabs;
    const char *name;
    size_t record_size, per_chunk;
    struct chunk **chunks;
    size_t count, capacity;
    struct free_record *free;
    struct slab *next;
};

struct slabs {
    int fd;
    struct mutex mutex; /* guards the rest, and each slab */
    uint64_t end;
    struct chunk **chunks;
    size_t count, capacity;
    struct slab *opened;
};

static struct slabs *wrap(int fd)
{
    struct slabs *slabs = xcalloc(1, sizeof(*slabs));

    slabs->fd = fd;
    mutex_init(&slabs->mutex, LOCK_LEAF);
    return slabs;
}

static struct chunk *map_next(struct slabs *slabs, size_t bytes)
{
    struct chunk *chunk =
        mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, slabs->fd, (off_t)slabs->end);

    must(chunk == MAP_FAILED ? NULL : chunk);
    slabs->chunks = xgrow(slabs->chunks, &slabs->capacity, slabs->count + 1, sizeof(void *));
    slabs->chunks[slabs->count++] = chunk;
    slabs->end += bytes;
    return chunk;
}

struct slabs *slabs_new(struct error *error)
{
    int fd = memfd_create("tierd-mount", MFD_CLOEXEC);

    if (fd >= 0)
        return wrap(fd);
    error_errno(error, "cannot make shared memory");
    return NULL;
}

struct slabs *slabs_adopt(int fd, struct error *error)
{
    struct slabs *slabs = wrap(fd_duplicate(fd));
    struct chunk head;
    ssize_t got;

    while ((got = read_at(slabs->fd, &head, sizeof(head), slabs->end)) == sizeof(head) &&
           head.bytes && head.format == SLABS_FORMAT)
        map_next(slabs, head.bytes);
    if (got >= 0 && (got < (ssize_t)sizeof(head) || !head.bytes))
        return slabs;
    if (got < 0)
        error_errno(error, "cannot read shared memory");
    else
        error_set(error, ERROR_REFUSED, "another release has left it in a format of its own");
    slabs_free(slabs);
    return NULL;
}

int slabs_descriptor(const struct slabs *slabs)
{
    return slabs->fd;
}

void slabs_free(struct slabs *slabs)
{
    if (!slabs)
        return;
    for (struct slab *slab = slabs->opened, *next; slab; slab = next) {
        next = slab->next;
        free(slab->chunks);
        free(slab);
    }
    for (size_t i = 0; i < slabs->count; i++)
        munmap(slabs->chunks[i], slabs->chunks[i]->bytes);
    close_quietly(&slabs->fd);
    mutex_destroy(&slabs->mutex);
    free(slabs->chunks);
    free(slabs);
}

static void add_free(struct slab *slab, struct free_record *record)
{
    record->next = slab->free;
    slab->free = record;
}

static void add_chunk(struct slab *slab, struct chunk *chunk)
{
    assert(chunk->record_size == slab->record_size);
    slab->chunks = xgrow(slab->chunks, &slab->capacity, slab->count + 1, sizeof(void *));
    slab->chunks[slab->count++] = chunk;
    for (size_t i = slab->per_chunk; i-- > 0;) {
        struct free_record *record = (void *)(chunk->records + i * slab->record_size);

        if (!record->zero)
            add_free(slab, record);
    }
}

struct slab *slab_open(struct slabs *slabs, const char *name, size_t record_size)
{
    struct slab *slab = xmalloc(sizeof(*slab));

    assert(record_size >= sizeof(struct free_record) && record_size % sizeof(uint64_t) == 0);
    mutex_lock(&slabs->mutex);
    *slab = (struct slab){slabs, name, record_size,
                          MAX_OF((CHUNK_BYTES - sizeof(struct chunk)) / record_size, 1U),
                          .next = slabs->opened};
    slabs->opened = slab;
    for (size_t i = 0; i < slabs->count; i++) {
        if (strcmp(slabs->chunks[i]->name, name) == 0)
            add_chunk(slab, slabs->chunks[i]);
    }
    mutex_unlock(&slabs->mutex);
    return slab;
}

void *slab_open_single(struct slabs *slabs, const char *name, size_t record_size)
{
    struct slab *slab = slab_open(slabs, name, record_size);
    uint64_t *record = slab_at(slab, 0) ?: slab_take(slab);

    *record = true;
    return record;
}

static void grow(struct slab *slab)
{
    struct slabs *slabs = slab->slabs;
    size_t needed = sizeof(struct chunk) + slab->per_chunk * slab->record_size;
    size_t bytes = (needed + GRAIN - 1) / GRAIN * GRAIN;

    must(ftruncate(slabs->fd, (off_t)(slabs->end + bytes)) < 0 ? NULL : slabs);

    struct chunk *chunk = map_next(slabs, bytes);

    *chunk = (struct chunk){.format = SLABS_FORMAT, .record_size = slab->record_size};
    snprintf(chunk->name, sizeof(chunk->name), "%s", slab->name);
    slab_fence();
    chunk->bytes = bytes;
    add_chunk(slab, chunk);
}

void *slab_take(struct slab *slab)
{
    mutex_lock(&slab->slabs->mutex);
    if (!slab->free)
        grow(slab);

    struct free_record *record = slab->free;

    assert(record);
    slab->free = record->next;
    mutex_unlock(&slab->slabs->mutex);
    memset(record, 0, MIN_OF(slab->record_size, ZEROED_BYTES));
    slab_fence();
    return record;
}

void slab_trim(const struct slab *slab, void *record, size_t length)
{
    size_t page = (size_t)getpagesize();
    char *first = (char *)record + length, *end = (char *)record + slab->record_size;

    first += -(uintptr_t)first % page;
    end -= (uintptr_t)end % page;
    if (first < end)
        madvise(first, (size_t)(end - first), MADV_REMOVE); /* or else the memory stays in use */
}

void slab_give_back(struct slab *slab, void *record)
{
    slab_fence();
    mutex_lock(&slab->slabs->mutex);
    ((struct free_record *)record)->zero = 0;
    slab_fence();
    add_free(slab, record);
    mutex_unlock(&slab->slabs->mutex);
}

uint32_t slab_number(struct slab *slab, const void *record)
{
    size_t at = 0, offset;

    mutex_lock(&slab->slabs->mutex);
    while ((offset = (uintptr_t)record - (uintptr_t)slab->chunks[at]->records) >=
           slab->per_chunk * slab->record_size)
        at++;
    mutex_unlock(&slab->slabs->mutex);
    return (uint32_t)(at * slab->per_chunk + offset / slab->record_size);
}

/* Looks at the records from *number up to `last`. */
static void *find(struct slab *slab, uint32_t *number, uint32_t last)
{
    uint64_t *found = NULL;

    mutex_lock(&slab->slabs->mutex);
    for (; !found && *number <= last && *number < slab->count * slab->per_chunk; ++*number) {
        uint64_t *record = (void *)(slab->chunks[*number / slab->per_chunk]->records +
                                    *number % slab->per_chunk * slab->record_size);

        found = *record ? record : NULL;
    }
    mutex_unlock(&slab->slabs->mutex);
    return found;
}

void *slab_next(struct slab *slab, uint32_t *number)
{
    return find(slab, number, UINT32_MAX);
}

void *slab_at(struct slab *slab, uint32_t number)
{
    return find(slab, &number, number);
}
