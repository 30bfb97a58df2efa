/* Finding out what a tier really holds. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/copies/change.h"

#define PIECE (256 << 10)

static int digest_piece(struct reader *reader, struct hasher *hasher, char *piece, size_t length,
                        uint64_t at, struct checksum *so_far, struct error *error)
{
    if (reader->ops->digest)
        return reader->ops->digest(reader, length, so_far, error);
    if (reader->ops->read(reader, piece, length, at, error) < 0)
        return -1;
    hasher_add(hasher, piece, length);
    *so_far = hasher_result(hasher);
    return 0;
}

int digest_reader(struct site *site, struct reader *reader, const struct pace *pace,
                  struct checksum *checksum, struct error *error)
{
    uint64_t size = reader->stored.version.size;
    struct hasher *hasher = hasher_new();
    char *piece = xmalloc_pages(MIN_OF(size, PIECE));
    int result = 0;

    *checksum = hasher_result(hasher);
    for (uint64_t at = 0; result == 0 && at < size; at += PIECE) {
        size_t length = MIN_OF(size - at, PIECE);

        if (store_require_running(site->store, error) < 0 ||
            (pace && pace->wait(pace->context, length, error) < 0))
            result = -1;
        else if (digest_piece(reader, hasher, piece, length, at, checksum, error) < 0)
            result = site_failed(site, error);
    }
    free(piece);
    hasher_free(hasher);
    return result < 0 ? -1 : reader->ops->confirm(reader, error);
}

int digest_copy(struct site *site, const char *path, struct version version,
                const struct pace *pace, struct checksum *checksum, struct error *error)
{
    if (site_require_online(site, error) < 0)
        return -1;

    struct reader *reader = site->tier->ops->open(site->tier, path, READ_VERIFY, error);
    int result;

    if (!reader)
        return site_failed(site, error);
    if (version_equal(reader->stored.version, version))
        result = digest_reader(site, reader, pace, checksum, error);
    else
        result =
            error_set(error, ERROR_CHANGED, "%s has changed on tier %s", path, site->tier->name);
    reader->ops->close(reader);
    return result;
}
