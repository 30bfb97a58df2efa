/* A block is followed by the checksum of all blocks so far, which also vouches for their order. */
#include "common/base/image.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/checksum.h"
#include "common/base/files.h"
#include "common/base/memory.h"

struct image {
    int fd;
    uint64_t offset;
    struct hasher *hasher;
    bool failed;
};

struct image *image_new(int fd)
{
    struct image *image = xmalloc(sizeof(*image));

    *image = (struct image){fd, .hasher = hasher_new()};
    return image;
}

bool image_close(struct image *image)
{
    bool sound = close(image->fd) == 0 && !image->failed;

    hasher_free(image->hasher);
    free(image);
    return sound;
}

static void put(struct image *image, const void *data, size_t length)
{
    image->failed = image->failed || write_at(image->fd, data, length, image->offset) < 0;
    image->offset += length;
}

static void get(struct image *image, void *data, size_t length)
{
    image->failed =
        image->failed || read_at(image->fd, data, length, image->offset) != (ssize_t)length;
    image->offset += length;
}

void image_put(struct image *image, const void *data, size_t length)
{
    hasher_add(image->hasher, data, length);

    struct checksum checksum = hasher_result(image->hasher);

    put(image, data, length);
    put(image, &checksum, sizeof(checksum));
}

bool image_get(struct image *image, void *data, size_t length)
{
    struct checksum checksum = {0};

    get(image, data, length);
    get(image, &checksum, sizeof(checksum));
    if (!image->failed) {
        hasher_add(image->hasher, data, length);
        image->failed = !checksum_equal(checksum, hasher_result(image->hasher));
    }
    if (image->failed && length)
        memset(data, 0, length);
    return !image->failed;
}
