#include "frontend/mount/requests.h"

#include <sys/uio.h>
#include <unistd.h>

/* The number of a request's interrupt is its own with this bit. */
#define INTERRUPT_BIT 1

_Static_assert(sizeof(struct request_slot) == 104 + 4096 + LARGEST_WRITE, "see SLABS_FORMAT");

struct slab *requests_open(struct slabs *slabs)
{
    return slab_open(slabs, "requests", sizeof(struct request_slot));
}

struct request_slot *slot_take(struct slab *slots)
{
    struct request_slot *slot = slab_take(slots);

    slot->is_used = true;
    return slot;
}

bool slot_read(int device, struct request_slot *slot)
{
    size_t head = offsetof(struct request_slot, header);

    slot->header.unique = 0;
    slot->memo = slot->strikes = 0;
    slot->is_parked = slot->is_interrupted = false;
    return read(device, (char *)slot + head, sizeof(*slot) - head) > 0;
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
