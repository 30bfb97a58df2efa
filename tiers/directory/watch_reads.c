/*
 * How much of a file another program has read. The kernel says only that it was read, and joins
 * notices that are still in the queue, so this is an estimate:
 *
 * - Where /proc shows the reader, the bytes that it has read since its last notice are shared among
 *   the files that it has touched since.
 * - Where it does not, or that figure cannot be of this file alone, each notice counts for a fixed
 *   amount, but not for more than has come into the page cache.
 * - No more was read than the page cache now holds of the file.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tiers/directory/watch_source.h"

#define BYTES_PER_NOTICE (UINT64_C(1) << 20)
#define LEAST_BYTES_PER_NOTICE 4096
/* Well below the pause that ends a burst of reads. */
#define REPORT_SECONDS 0.4
#define SLOTS 1024
/* The cache is asked about a large file at so many places, for so many pages at each. */
#define SAMPLES 256
#define SAMPLE_PAGES 256

struct reading {
    double due; /* on the steady clock */
    uint64_t notices;
    uint64_t measured, measured_notices;
    bool ended;
};

struct notice {
    pid_t process;
    uint32_t reading;
    bool is_read; /* or else a close */
};

/* The last figure seen for a process or a file. A newcomer takes the slot over. */
struct slot {
    uint64_t key, figure;
};

struct watch_reads {
    struct names *paths;
    struct reading *readings; /* by the id of the path */
    size_t capacity;
    struct notice *notices; /* those of the latest batch */
    size_t notice_count, notice_capacity;
    struct slot processes[SLOTS], files[SLOTS];
};

struct watch_reads *watch_reads_new(void)
{
    struct watch_reads *reads = xcalloc(1, sizeof(*reads));

    reads->paths = names_new();
    return reads;
}

void watch_reads_free(struct watch_reads *reads)
{
    names_free(reads->paths);
    free(reads->readings);
    free(reads->notices);
    free(reads);
}

void watch_reads_note(struct watch_reads *reads, const char *path, pid_t process, uint32_t mask)
{
    bool is_read = mask & IN_ACCESS, added = false;
    uint32_t id = is_read ? names_add(reads->paths, path, &added) : names_find(reads->paths, path);

    if (id == NAME_NONE)
        return;
    reads->readings =
        xgrow(reads->readings, &reads->capacity, (size_t)id + 1, sizeof(*reads->readings));
    if (added)
        reads->readings[id] = (struct reading){.due = clock_steady() + REPORT_SECONDS};
    reads->readings[id].notices += is_read;
    reads->readings[id].ended |= (mask & IN_CLOSE_NOWRITE) != 0;
    reads->notices = xgrow(reads->notices, &reads->notice_capacity, reads->notice_count + 1,
                           sizeof(*reads->notices));
    reads->notices[reads->notice_count++] = (struct notice){process, id, is_read};
}

/* How far the figure has risen since it was last given; all of it, the first time. */
static uint64_t growth(struct slot *slots, uint64_t key, uint64_t figure)
{
    struct slot *slot = &slots[key % SLOTS];
    uint64_t before = slot->key == key && slot->figure <= figure ? slot->figure : 0;

    *slot = (struct slot){key, figure};
    return figure - before;
}

/* A close takes a share too, since the kernel counts a read only after it has sent the notice. */
static void share_out(struct watch_reads *reads, const struct notice *notices, size_t count)
{
    uint64_t total;

    if (!process_bytes_read(notices->process, &total))
        return;

    uint64_t share = growth(reads->processes, (uint64_t)notices->process, total) / count;

    for (size_t i = 0; i < count; i++) {
        reads->readings[notices[i].reading].measured += share;
        reads->readings[notices[i].reading].measured_notices += notices[i].is_read;
    }
}

static int by_process(const void *left, const void *right)
{
    const struct notice *a = left, *b = right;

    return (a->process > b->process) - (a->process < b->process);
}

/* Zero if that cannot be told. This reads nothing from the disk. */
static uint64_t cached_bytes(const struct directory *directory, const char *path, uint64_t size)
{
    uint64_t page = (uint64_t)sysconf(_SC_PAGESIZE), pages = (size + page - 1) / page;
    uint64_t stride = MAX_OF(pages / SAMPLES, SAMPLE_PAGES), asked = 0, cached = 0;
    SCOPED int fd = directory->is_local && size <= SIZE_MAX
                        ? directory_resolve(directory, path, O_RDONLY | O_NONBLOCK | O_NOCTTY)
                        : -1;
    char *map = fd < 0 ? MAP_FAILED : mmap(NULL, (size_t)size, PROT_READ, MAP_SHARED, fd, 0);

    if (map == MAP_FAILED)
        return 0;
    for (uint64_t first = 0; first < pages; first += stride) {
        unsigned char states[SAMPLE_PAGES];
        size_t count = MIN_OF(pages - first, SAMPLE_PAGES);

        if (mincore(map + first * page, count * page, states) < 0)
            break;
        asked += count;
        for (size_t i = 0; i < count; i++)
            cached += states[i] & 1;
    }
    munmap(map, (size_t)size);
    return asked ? (uint64_t)((double)size * ((double)cached / (double)asked)) : 0;
}

static uint64_t estimate(struct watch *watch, const char *path, struct reading reading)
{
    SCOPED int fd = directory_resolve(watch->directory, path, O_PATH);
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return reading.notices * BYTES_PER_NOTICE; /* it has just been moved or renamed */

    uint64_t size = (uint64_t)status.st_size;

    /* Nothing at all means a way of reading that /proc does not count, such as splice(). */
    if (!reading.measured || reading.measured / 2 > size)
        reading.measured = reading.measured_notices = 0;

    uint64_t unmeasured = reading.notices - reading.measured_notices;
    uint64_t guessed = unmeasured * BYTES_PER_NOTICE;

    if (size <= LEAST_BYTES_PER_NOTICE)
        return size;

    uint64_t cached = cached_bytes(watch->directory, path, size);
    uint64_t arrived = growth(watch->reads->files, status.st_ino, cached);

    if (cached && cached < size)
        guessed = MIN_OF(guessed, MAX_OF(arrived, unmeasured * LEAST_BYTES_PER_NOTICE));
    return MIN_OF(reading.measured + guessed, cached ? cached : size);
}

void watch_reads_report(struct watch *watch)
{
    struct watch_reads *reads = watch->reads;
    double now = clock_steady();

    if (reads->notice_count)
        qsort(reads->notices, reads->notice_count, sizeof(*reads->notices), by_process);
    for (size_t first = 0, end = 0; first < reads->notice_count; first = end) {
        while (end < reads->notice_count &&
               reads->notices[end].process == reads->notices[first].process)
            end++;
        share_out(reads, reads->notices + first, end - first);
    }
    reads->notice_count = 0;
    for (uint32_t id = 0; names_count(reads->paths) && id < names_limit(reads->paths); id++) {
        const char *path = names_text(reads->paths, id);
        const struct reading *reading = &reads->readings[id];

        if (!path || (!reading->ended && now < reading->due))
            continue;
        watch->bytes_read = estimate(watch, path, *reading);
        watch->handle(watch->context, WATCH_READ, path, NULL);
        if (reading->ended)
            watch->handle(watch->context, WATCH_READ_ENDED, path, NULL);
        names_remove(reads->paths, id);
    }
}

uint64_t watch_bytes_read(const struct watch *watch)
{
    return watch->bytes_read;
}
