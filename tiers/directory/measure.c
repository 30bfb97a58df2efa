/* Times reads of a scratch file, past the page cache, for tiers whose speed is not configured. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/random.h"
#include "tiers/directory/directory.h"

#define SCRATCH_BYTES (4 << 20)
#define SMALL_READ 4096
#define SMALL_READS 8

static double timed_read(int fd, void *data, size_t length, uint64_t offset)
{
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    double start = clock_steady();
    return read_at(fd, data, length, offset) < 0 ? -1 : clock_steady() - start;
}

static int probe(int fd, uint64_t *data, double *latency, double *bandwidth)
{
    struct random random = {1};
    double total = 0;

    for (size_t i = 0; i < SCRATCH_BYTES / sizeof(*data); i++)
        data[i] = random_next(&random); /* so that no file system compresses it away */
    if (write_at(fd, data, SCRATCH_BYTES, 0) < 0 || fsync(fd) < 0)
        return -1;

    double whole = timed_read(fd, data, SCRATCH_BYTES, 0);
    posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    for (int i = 0; i < SMALL_READS; i++) {
        uint64_t block = random_below(&random, SCRATCH_BYTES / SMALL_READ);
        double seconds = timed_read(fd, data, SMALL_READ, block * SMALL_READ);

        if (seconds < 0 || whole < 0)
            return -1;
        total += seconds;
    }
    *latency = MAX_OF(total / SMALL_READS, 1e-6);
    *bandwidth = SCRATCH_BYTES / MAX_OF(whole - *latency, whole / 2 + 1e-6);
    return 0;
}

int directory_measure(struct tier *tier, double *latency, double *bandwidth, struct error *error)
{
    struct directory *directory = directory_of(tier);

    if (directory->has_own_cache)
        return error_set(error, ERROR_REFUSED,
                         "%s answers from a cache of its own, so timing %s would time memory",
                         directory->file_system, directory->path);

    char *name = directory_stage_name(directory);
    uint64_t *data = xmalloc(SCRATCH_BYTES);
    SCOPED int fd = openat(directory->root, name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int result = fd < 0 ? -1 : probe(fd, data, latency, bandwidth);

    if (result < 0)
        directory_fail(directory, "time", "a scratch file", error);
    unlinkat(directory->root, name, 0); /* or else the next sweep does */
    free(data);
    free(name);
    return result;
}
