#include "frontend/mount/parking.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "frontend/mount/requests.h"
#include "frontend/mount/signals.h"

/* The next daemon starts a thread for each. */
#define MOST_PARKED 2048

struct parking {
    int device;
    struct slabs *slabs;
    struct slab *slots;
    unsigned count;
    bool fails;
};

static void answer(struct parking *parking, struct request_slot *slot, int number)
{
    request_answer(parking->device, &slot->header, number, NULL, 0);
    parking->count -= slot->is_parked;
    slab_give_back(parking->slots, slot);
}

struct parking *parking_open(int device, int slabs_fd)
{
    struct error ignored; /* the requests then wait in the kernel */
    struct slabs *slabs =
        fcntl(device, F_SETFL, O_NONBLOCK) < 0 ? NULL : slabs_adopt(slabs_fd, &ignored);

    if (!slabs)
        return NULL;

    struct parking *parking = xmalloc(sizeof(*parking));

    *parking = (struct parking){device, slabs, .slots = requests_open(slabs)};
    EACH_RECORD (struct request_slot, slot, parking->slots) {
        parking->count += slot->is_parked;
        if (slot->header.opcode == FUSE_FLUSH && slot_is_pending(device, slot))
            answer(parking, slot, 0);
    }
    return parking;
}

void parking_close(struct parking *parking)
{
    if (parking)
        slabs_free(parking->slabs);
    free(parking);
}

bool parking_has_room(const struct parking *parking)
{
    return parking && parking->count < MOST_PARKED;
}

static void note_interrupt(struct parking *parking, const struct fuse_interrupt_in *interrupt)
{
    EACH_RECORD (struct request_slot, slot, parking->slots)
        slot->is_interrupted |= slot->header.unique == interrupt->unique;
}

bool parking_take(struct parking *parking)
{
    if (!parking)
        return false;

    struct request_slot *slot = slot_take(parking->slots);
    bool is_read = slot_read(parking->device, slot), goes_on = is_read || errno != ENODEV;

    if (is_read && slot->header.opcode == FUSE_INTERRUPT)
        note_interrupt(parking, (const void *)slot->body);
    if (!is_read || slot->header.opcode == FUSE_INTERRUPT) {
        slab_give_back(parking->slots, slot);
    } else if (parking->fails || slot->header.opcode == FUSE_FLUSH) {
        answer(parking, slot, parking->fails ? ENOTCONN : 0);
    } else {
        slot->is_parked = true;
        parking->count++;
    }
    return goes_on;
}

/* A request that a daemon has begun is left for the next to finish. */
void parking_tend(struct parking *parking)
{
    if (!parking)
        return;
    EACH_RECORD (struct request_slot, slot, parking->slots) {
        if (slot->is_parked && slot->is_interrupted &&
            signals_are_fatal((pid_t)slot->header.pid, true))
            answer(parking, slot, EINTR);
    }
}

/* Every path into the mount is checked against these, and so fails however much else is cached. */
static void drop_root_attributes(int device)
{
    struct {
        struct fuse_out_header header;
        struct fuse_notify_inval_inode_out body;
    } notice = {{sizeof(notice), FUSE_NOTIFY_INVAL_INODE, 0}, {FUSE_ROOT_ID, -1, 0}};
    ssize_t ignored = write(device, &notice, sizeof(notice)); /* they expire in the end */

    (void)ignored;
}

void parking_fail(struct parking *parking)
{
    if (!parking)
        return;
    parking->fails = true;
    drop_root_attributes(parking->device);
    EACH_RECORD (struct request_slot, slot, parking->slots) {
        if (slot_is_pending(parking->device, slot))
            answer(parking, slot, ENOTCONN);
    }
}
