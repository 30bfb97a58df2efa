/* Finding room for an upload, and moving it on when its volume turns out to have too little. */
#include <stdlib.h>

#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/copies/change.h"
#include "daemon/namespace/upload_state.h"

#define SPILL_PIECE (256 << 10)

struct space_request landing_request(const struct upload *upload, uint64_t bytes, struct inode *old)
{
    bool frees =
        index_find_file(upload->store->index, upload->path, old) != NO_INODE && old->links == 1;

    return (struct space_request){upload->path, bytes, YIELD_CLEAN, upload->tried,
                                  frees ? old : NULL};
}

/* What replacing the file frees on the volume. */
static uint64_t credit_on(const struct upload *upload, const struct volume *volume)
{
    struct inode old;

    return landing_request(upload, 0, &old).replaced && inode_is_on(&old, volume->position)
               ? old.footprint
               : 0;
}

int landing_make_room(struct upload *upload, struct reservation *place, uint64_t unwritten,
                      struct error *error)
{
    enum yielding yielding = upload->planned ? YIELD_NOTHING : YIELD_CLEAN;
    uint64_t credit = credit_on(upload, place->volume);

    if (volume_make_room(place->volume, yielding, unwritten, credit, error) < 0)
        return -1;
    /* The old copy may have been dropped to make the room, and must not count twice. */
    if (credit_on(upload, place->volume) < credit)
        return volume_make_room(place->volume, yielding, unwritten, 0, error);
    return 0;
}

int landing_reserve_up_to(struct upload *upload, uint64_t bytes, struct error *error)
{
    struct reservation *place = &upload->place;
    struct inode old;

    if (bytes <= place->bytes || (upload->planned && upload->plan.size != SIZE_UNKNOWN))
        return 0;
    struct space_request request = landing_request(upload, bytes - place->bytes, &old);

    if (!volume_reserve(place->volume, &request))
        return error_set(error, ERROR_NO_SPACE,
                         "tier %s is full; delete files or raise its capacity",
                         place->volume->name);
    place->bytes = bytes;
    return landing_make_room(upload, place, request.bytes, error);
}

void landing_leave(struct reservation *place)
{
    if (place->stage)
        place->stage->ops->close(place->stage);
    if (place->volume)
        volume_release(place->volume, place->bytes);
    *place = (struct reservation){0};
}

/* An object has one key, which may be on its way to another name, or stand for other names too. */
static bool key_is_taken(struct upload *upload, struct volume *bucket)
{
    struct inode old;

    return volume_is_vacating(bucket, upload->path) ||
           (index_find_file(upload->store->index, upload->path, &old) != NO_INODE &&
            old.links > 1 && inode_is_on(&old, bucket->position));
}

static struct volume *reserve_on_tier(struct upload *upload, unsigned tier, uint64_t bytes,
                                      struct volume_set avoid)
{
    struct inode old;

    EACH_VOLUME_OF (volume, upload->store, tier) {
        if (!volume->draining && !volume->storage->vitals.read_only &&
            volume_require_writable(volume, &upload->setback) == 0 && volume->is_bucket &&
            key_is_taken(upload, volume)) {
            error_set(&upload->setback, ERROR_BUSY,
                      "tier %s still needs the name for another file; try again", volume->name);
            upload->tried = volumes_with(upload->tried, volume->position);
        }
    }
    struct space_request request = landing_request(upload, bytes, &old);

    request.avoid = volumes_union(request.avoid, avoid);
    return space_reserve(upload->store, tier, &request);
}

/* Reserves `bytes` on the next volume that has not been tried. Those that are slow come last. */
static int choose(struct upload *upload, uint64_t bytes, struct reservation *place,
                  struct error *error)
{
    unsigned count = upload->store->tier_count;
    struct volume_set laggards = store_laggards(upload->store);

    for (unsigned i = 0; i < 2 * count; i++) {
        unsigned tier = landing_nth_tier(&upload->landing, count, i < count ? i : i - count);
        struct volume *volume =
            upload->landing.allowed & tier_bit(tier)
                ? reserve_on_tier(upload, tier, bytes, i < count ? laggards : NO_VOLUMES)
                : NULL;

        if (volume) {
            *place = (struct reservation){volume, .bytes = bytes};
            upload->tried = volumes_with(upload->tried, volume->position);
            return 0;
        }
    }
    if (upload->setback.code != ERROR_NONE)
        return error_set(error, upload->setback.code, "no tier can take %s: %s", upload->path,
                         upload->setback.message);
    return error_set(error, ERROR_NO_SPACE,
                     "no tier%s has room for %s; delete files or raise a capacity",
                     upload->landing.allowed == ALL_TIERS ? "" : " that its rule or pin allows",
                     units_size((double)bytes).text);
}

int landing_choose(struct upload *upload, bool may_wait, struct error *error)
{
    const struct store_hooks *hooks = &upload->store->hooks;
    uint64_t size = upload->plan.size;

    if (upload->place.volume ||
        (hooks->landing &&
         !hooks->landing(hooks->context, upload->path, size, may_wait, &upload->landing)))
        return 0;
    return choose(upload, size == SIZE_UNKNOWN ? 0 : size, &upload->place, error);
}

static int carry_over(struct upload *upload, struct stage *from, struct stage *to,
                      struct error *error)
{
    char *piece = xmalloc_pages(SPILL_PIECE);
    int result = 0;

    for (uint64_t at = 0; result == 0 && at < upload->written; at += SPILL_PIECE) {
        size_t length = MIN_OF(upload->written - at, SPILL_PIECE);

        if (store_require_running(upload->store, error) < 0 ||
            from->ops->read(from, piece, length, at, error) < 0 ||
            to->ops->write(to, piece, length, error) < 0)
            result = -1;
    }
    free(piece);
    return result;
}

static int open_stage(struct upload *upload, struct reservation *place, struct error *error)
{
    struct tier *storage = place->volume->storage;

    if (volume_require_online(place->volume, error) < 0 ||
        landing_make_room(upload, place, place->bytes, error) < 0)
        return -1;
    place->stage = storage->ops->stage(storage, &upload->plan, error);
    return place->stage ? 0 : volume_failed(place->volume, error);
}

static void note_setback(struct upload *upload, const struct error *error)
{
    if (is_postponement(error))
        return;
    log_warning("%s", error->message);
    upload->setback = *error;
}

int landing_spill(struct upload *upload, uint64_t bytes, struct error *error)
{
    struct stage *old = upload->place.stage;
    struct reservation next;

    if (old && upload->written && !old->ops->read)
        return -1; /* with the error that called for the spill */
    note_setback(upload, error);
    if (!old &&
        !upload->planned) { /* its promise would stand in the way on the tier's other volumes */
        bytes = upload->place.bytes;
        volume_release(upload->place.volume, bytes);
        upload->place.bytes = 0;
    }
    while (choose(upload, MAX_OF(bytes, upload->place.bytes), &next, error) == 0) {
        if (open_stage(upload, &next, error) == 0 &&
            (!old || carry_over(upload, old, next.stage, error) == 0)) {
            landing_leave(&upload->place);
            upload->place = next;
            return 0;
        }
        note_setback(upload, error);
        landing_leave(&next);
    }
    return -1;
}

static int open_stage_promptly(struct upload *upload, struct error *error)
{
    HURRY_IF(!upload->planned && volume_is_warm(upload->place.volume));

    return open_stage(upload, &upload->place, error);
}

int landing_begin(struct upload *upload, struct error *error)
{
    struct volume *first = upload->place.volume;

    if (open_stage_promptly(upload, error) == 0)
        return 0;
    /* One that is only slow keeps its turn, after all the others. */
    if (error->code == ERROR_UNAVAILABLE && volume_is_writable(first))
        upload->tried = volumes_without(upload->tried, first->position);
    return landing_spill(upload, 0, error);
}
