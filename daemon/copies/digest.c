/* Finding out what a volume really holds, a piece at a time. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/copies/digest.h"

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

int digest_reader(struct volume *volume, struct reader *reader, const struct pace *pace,
                  struct checksum *checksum, struct error *error)
{
    uint64_t size = reader->stored.version.size;
    struct hasher *hasher = hasher_new();
    char *piece = xmalloc_pages(MIN_OF(size, PIECE));
    int result = 0;

    *checksum = hasher_result(hasher);
    for (uint64_t at = 0; result == 0 && at < size; at += PIECE) {
        size_t length = MIN_OF(size - at, PIECE);

        if (store_require_running(volume->store, error) < 0 ||
            (pace && pace->wait(pace->context, length, error) < 0))
            result = -1;
        else if (digest_piece(reader, hasher, piece, length, at, checksum, error) < 0)
            result = volume_failed(volume, error);
    }
    free(piece);
    hasher_free(hasher);
    return result < 0 ? -1 : reader->ops->confirm(reader, error);
}

int digest_copy(struct volume *volume, const char *place, struct version version,
                const struct pace *pace, struct checksum *checksum, struct error *error)
{
    if (volume_require_online(volume, error) < 0)
        return -1;

    struct reader *reader = volume->storage->ops->open(volume->storage, place, READ_VERIFY, error);
    int result;

    if (!reader)
        return volume_failed(volume, error);
    if (version_equal(reader->stored.version, version))
        result = digest_reader(volume, reader, pace, checksum, error);
    else
        result = error_set(error, ERROR_CHANGED, "%s has changed on tier %s", place, volume->name);
    reader->ops->close(reader);
    return result;
}
