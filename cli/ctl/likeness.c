/* Compares a local file with a listing's entry: by size and time, and failing that by its bytes. */
#include "cli/ctl/likeness.h"

#include <math.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "cli/ctl/api.h"
#include "common/base/files.h"
#include "common/base/memory.h"

/* A listing gives a time to 15 digits. */
#define SAME_TIME_SECONDS 2e-5
#define READ_BYTES (256 << 10)

struct likeness likeness_of(const json_t *entry)
{
    struct likeness likeness = {(uint64_t)json_integer_value(json_object_get(entry, "size")),
                                .mtime = field_number(entry, "mtime")};

    if (!checksum_parse(field_text(entry, "checksum"), &likeness.checksum))
        likeness.checksum = (struct checksum){0};
    return likeness;
}

static bool has_checksum(int fd, struct checksum checksum)
{
    struct hasher *hasher = hasher_new();
    char *data = xmalloc(READ_BYTES);
    ssize_t got;

    for (uint64_t at = 0; (got = read_at(fd, data, READ_BYTES, at)) > 0; at += (uint64_t)got)
        hasher_add(hasher, data, (size_t)got);

    bool has = got == 0 && checksum_equal(hasher_result(hasher), checksum);

    free(data);
    hasher_free(hasher);
    return has;
}

bool likeness_fits(const struct likeness *likeness, int fd)
{
    struct stat status;

    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode) ||
        (uint64_t)status.st_size != likeness->size)
        return false;

    double mtime = (double)status.st_mtim.tv_sec + (double)status.st_mtim.tv_nsec / 1e9;

    return fabs(mtime - likeness->mtime) < SAME_TIME_SECONDS ||
           (checksum_known(likeness->checksum) && has_checksum(fd, likeness->checksum));
}
