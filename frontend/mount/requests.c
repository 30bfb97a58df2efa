#include "frontend/mount/requests.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "frontend/mount/helpers.h"

/* The number of a request's interrupt is its own with this bit. */
#define INTERRUPT_BIT 1

_Static_assert(sizeof(struct request_slot) == 104 + 4096 + LARGEST_WRITE, "see SLABS_FORMAT");

struct slab *requests_open(struct slabs *slabs)
{
    return slab_open(slabs, "requests", sizeof(struct request_slot));
}

/* The kernel takes an answer to a request's interrupt, and ignores it, only while that waits. */
bool request_is_pending(int device, uint64_t unique)
{
    struct fuse_out_header probe = {sizeof(probe), 0, unique | INTERRUPT_BIT};

    return write(device, &probe, sizeof(probe)) == sizeof(probe);
}

bool slot_is_pending(int device, const struct request_slot *slot)
{
    return slot->header.unique && slot->header.opcode != FUSE_INTERRUPT &&
           request_is_pending(device, slot->header.unique);
}

void request_answer(int device, const struct fuse_in_header *request, int number, const void *body,
                    size_t length)
{
    struct fuse_out_header header = {(uint32_t)(sizeof(header) + length), -number, request->unique};
    ssize_t ignored =
        writev(device, (struct iovec[]){{&header, sizeof(header)}, {(void *)body, length}}, 2);

    (void)ignored;
}

void requests_fail_taken(int device, int slabs_fd)
{
    struct error ignored; /* they fail when the connection ends */
    struct slabs *slabs = slabs_adopt(slabs_fd, &ignored);
    struct slab *slots = slabs ? requests_open(slabs) : NULL;

    if (!slots)
        return;
    EACH_RECORD (struct request_slot, slot, slots) {
        if (slot_is_pending(device, slot))
            request_answer(device, &slot->header, ENOTCONN, NULL, 0);
    }
    slabs_free(slabs);
}

bool requests_fail_next(int device, double seconds)
{
    if (fcntl(device, F_SETFL, O_NONBLOCK) < 0)
        return false;
    if (!link_wait(device, seconds))
        return true;

    struct fuse_in_header *request = xmalloc(REQUEST_BYTES);
    bool is_read = read(device, request, REQUEST_BYTES) > 0, goes_on = is_read || errno != ENODEV;

    if (is_read)
        request_answer(device, request, ENOTCONN, NULL, 0);
    free(request);
    return goes_on;
}
