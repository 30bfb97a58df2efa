/*
 * A write: stage the bytes on the first tier with room, seal them, and only then take the path's
 * lock to journal, publish and commit. The last writer to commit wins.
 */
#include "daemon/namespace/upload.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "common/text/units.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/copies/folders.h"
#include "daemon/namespace/inherit.h"
#include "tiers/remote/remote.h"

#define SPILL_PIECE (256 << 10)

/* The file's place on one tier. */
struct berth {
    struct site *site;
    uint64_t reserved;
    struct stage *stage;
};

struct upload {
    struct store *store;
    char *path;
    struct landing landing;
    tier_set tried;
    struct error setback; /* why the last tier that was tried would not do, if not for room */

    struct berth berth;
    struct stage_plan plan;
    struct lineage lineage;
    struct hasher *hasher;
    uint64_t written;
    double began;
    bool planned;          /* by the controller, for a frontend */
    struct checksum given; /* if the bytes were written elsewhere */
};

/* Later than any before, so that two writes of one size never look alike. */
static int64_t fresh_mtime(void)
{
    static atomic_int_fast64_t latest;
    int_fast64_t last = latest, now = clock_wall_nanos();
    int64_t next;

    do
        next = now > last || now < last - NANOS_PER_SECOND ? now : last + 1;
    while (!atomic_compare_exchange_weak(&latest, &last, next));
    return next;
}

static bool reserve_up_to(struct upload *upload, struct berth *berth, uint64_t bytes)
{
    struct file old;
    bool in_place = index_find(upload->store->index, upload->path, &old) != NAME_NONE &&
                    old.tier == berth->site->position;

    bool vouched_for = upload->planned && upload->plan.size != SIZE_UNKNOWN &&
                       berth->site->position == upload->landing.first;

    if ((bytes <= berth->reserved && berth->reserved) || vouched_for)
        return true;
    if (!site_reserve(berth->site, bytes - berth->reserved, in_place ? old.version.size : 0))
        return false;
    berth->reserved = bytes;
    return true;
}

static void leave(struct berth *berth)
{
    if (berth->stage)
        berth->stage->ops->close(berth->stage);
    if (berth->site)
        site_release(berth->site, berth->reserved);
    *berth = (struct berth){0};
}

/* Reserves `bytes` on the next tier that has not been tried. */
static int choose(struct upload *upload, uint64_t bytes, struct berth *berth, struct error *error)
{
    unsigned count = upload->store->site_count, first = upload->landing.first;

    for (unsigned i = 0; i < count; i++) {
        unsigned tier = first + i < count ? first + i : count - 1 - i;

        *berth = (struct berth){.site = &upload->store->sites[tier]};
        if (!(upload->landing.allowed & ~upload->tried & tier_bit(tier)) || berth->site->draining)
            continue;
        upload->tried |= tier_bit(tier);
        if (site_require_online(berth->site, &upload->setback) == 0 &&
            reserve_up_to(upload, berth, bytes))
            return 0;
    }
    *berth = (struct berth){0};
    if (upload->setback.code != ERROR_NONE)
        return error_set(error, upload->setback.code, "no tier can take %s: %s", upload->path,
                         upload->setback.message);
    return error_set(error, ERROR_NO_SPACE,
                     "no tier%s has room for %s; delete files or raise a capacity",
                     upload->landing.allowed == ALL_TIERS ? "" : " that its rule or pin allows",
                     units_size((double)bytes).text);
}

static struct upload *allocate(struct store *store, const char *path, uint64_t size,
                               struct landing landing)
{
    struct upload *upload = xcalloc(1, sizeof(*upload));

    upload->store = store;
    upload->path = xstrdup(path);
    upload->landing = landing;
    upload->began = clock_steady();
    upload->plan = (struct stage_plan){upload->path, size, .lineage = &upload->lineage};
    upload->hasher = hasher_new();
    return upload;
}

static struct upload *with_berth(struct upload *upload, struct error *error)
{
    uint64_t size = upload->plan.size;

    if (choose(upload, size == SIZE_UNKNOWN ? 0 : size, &upload->berth, error) == 0)
        return upload;
    upload_close(upload);
    return NULL;
}

struct upload *upload_new(struct store *store, const char *path, uint64_t size,
                          struct landing landing, struct error *error)
{
    struct file old;

    if (index_find(store->index, path, &old) != NAME_NONE
            ? site_require_online(&store->sites[old.tier], error) < 0
            : folders_check_above(store, path, error) < 0)
        return NULL;
    return with_berth(allocate(store, path, size, landing), error);
}

struct upload *upload_planned(struct store *store, const char *path, uint64_t size,
                              struct landing landing, struct lineage *lineage)
{
    struct upload *upload = allocate(store, path, size, landing);

    upload->planned = true;
    upload->lineage = *lineage;
    *lineage = (struct lineage){0};
    /* The controller has found room on the first tier, and checks again when it commits. */
    upload->berth.site = &store->sites[landing.first];
    upload->tried = tier_bit(landing.first);
    return upload;
}

struct upload *upload_take_over(struct store *store, const char *path, const struct intent *intent,
                                uint64_t handle, struct error *error)
{
    struct landing landing = {intent->tier, tier_bit(intent->tier)};
    struct upload *upload = with_berth(allocate(store, path, intent->size, landing), error);

    if (!upload)
        return NULL;
    upload->written = intent->size;
    upload->given = intent->checksum;
    upload->lineage.file.mtime = intent->mtime;
    upload->berth.stage = remote_stage_take_over(upload->berth.site->tier, handle, &upload->plan);
    return upload;
}

unsigned upload_tier(const struct upload *upload)
{
    return upload->berth.site->position;
}

struct pool *upload_pool(const struct upload *upload, bool finishing)
{
    unsigned tier = upload->berth.site->position;
    struct file old;

    if ((finishing || !upload->berth.stage) &&
        index_find(upload->store->index, upload->path, &old) != NAME_NONE)
        tier = MAX_OF(tier, old.tier);
    return upload->store->sites[tier].pool;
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

static int open_stage(struct upload *upload, struct berth *berth, struct error *error)
{
    struct tier *tier = berth->site->tier;

    if (site_require_space(berth->site, berth->reserved, error) < 0)
        return -1;
    berth->stage = tier->ops->stage(tier, &upload->plan, error);
    return berth->stage ? 0 : site_failed(berth->site, error);
}

static void note_setback(struct upload *upload, const struct error *error)
{
    if (error->code == ERROR_NO_SPACE)
        return;
    log_warning("%s", error->message);
    upload->setback = *error;
}

/* Moves what has been written to the next tier that has room for `bytes`. */
static int spill(struct upload *upload, uint64_t bytes, struct error *error)
{
    struct stage *old = upload->berth.stage;
    struct berth next;

    if (old && upload->written && !old->ops->read)
        return -1; /* with the error that called for the spill */
    note_setback(upload, error);
    while (choose(upload, MAX_OF(bytes, upload->berth.reserved), &next, error) == 0) {
        if (open_stage(upload, &next, error) == 0 &&
            (!old || carry_over(upload, old, next.stage, error) == 0)) {
            leave(&upload->berth);
            upload->berth = next;
            return 0;
        }
        note_setback(upload, error);
        leave(&next);
    }
    return -1;
}

static int start(struct upload *upload, struct error *error)
{
    if (upload->berth.stage)
        return 0;
    if (!upload->planned &&
        inherit_lineage(upload->berth.site, upload->path, &upload->lineage, error) < 0)
        return -1;
    upload->lineage.file.mtime = fresh_mtime();
    return open_stage(upload, &upload->berth, error) == 0 ? 0 : spill(upload, 0, error);
}

static int append(struct upload *upload, const void *data, size_t length, struct error *error)
{
    struct berth *berth = &upload->berth;

    if (!reserve_up_to(upload, berth, upload->written + length))
        return error_set(error, ERROR_NO_SPACE,
                         "tier %s is full; delete files or raise its capacity",
                         berth->site->tier->name);
    site_take_time(berth->site, !upload->written, length);
    if (berth->stage->ops->write(berth->stage, data, length, error) < 0)
        return site_failed(berth->site, error);
    return 0;
}

int upload_write(struct upload *upload, const void *data, size_t length, struct error *error)
{
    if (start(upload, error) < 0)
        return -1;
    while (length && append(upload, data, length, error) < 0) {
        if (spill(upload, upload->written + length, error) < 0)
            return -1;
    }
    hasher_add(upload->hasher, data, length);
    upload->written += length;
    return 0;
}

/* A failed sync is not spilled: what the stage reads back afterwards cannot be trusted. */
static int seal(struct upload *upload, struct intent *intent, struct error *error)
{
    if (start(upload, error) < 0)
        return -1;

    struct berth *berth = &upload->berth;

    if (!berth->site->tier->wants_checksum_first) /* else it has gone out with the first part */
        upload->lineage.file.mtime = fresh_mtime();
    *intent = (struct intent){
        INTENT_WRITE, berth->site->position, upload->written, upload->lineage.file.mtime,
        checksum_known(upload->given) ? upload->given : hasher_result(upload->hasher)};
    step_reached("write.staged");
    if (berth->stage->ops->seal(berth->stage, intent->checksum, error) < 0)
        return site_failed(berth->site, error);
    step_reached("write.sealed");
    return 0;
}

int upload_hand_over(struct upload *upload, upload_committer *commit, void *context,
                     struct error *error)
{
    if (start(upload, error) < 0)
        return -1;
    for (;;) {
        struct intent intent = {INTENT_WRITE, upload_tier(upload), upload->written,
                                upload->lineage.file.mtime, hasher_result(upload->hasher)};

        if (commit(context, upload->berth.stage, &intent, error) == 0)
            return 0;
        if (error->code != ERROR_NO_SPACE || spill(upload, upload->written, error) < 0)
            return -1;
    }
}

static int publish(struct change *change, const struct intent *intent, struct stage *stage,
                   struct stored *stored, struct error *error)
{
    struct stored stranger;
    struct error problem;

    if (change_publish(change, intent, stage, stored, error) == 0)
        return 0;
    if (error->code != ERROR_EXISTS ||
        site_look(&change->store->sites[intent->tier], change->path, &stranger, &problem) <= 0)
        return -1;
    if (change_quarantine(change, intent->tier, FOUND_CONFLICT,
                          "a write found a file there that tierd did not know", error) < 0)
        return -1;
    return change_publish(change, intent, stage, stored, error);
}

static int install(struct upload *upload, struct change *change, const struct intent *intent,
                   struct error *error)
{
    struct stored stored;

    if (!change->held.exists && folders_give_way(upload->store, upload->path, error) < 0)
        return -1;
    if (publish(change, intent, upload->berth.stage, &stored, error) == 0) {
        struct holding after = change->held;

        after.unsettled &= (tier_set)~tier_bit(intent->tier);
        holding_replace(&after, &(struct file){stored.version, intent->mtime, intent->checksum,
                                               .tier = (uint8_t)intent->tier});
        if (change_commit(change, &after, DURABLE, error) == 0)
            return 0;
    }
    change_abandon(change, intent->tier);
    return -1;
}

int upload_finish(struct upload *upload, const struct precondition *precondition, struct file *file,
                  bool *created, struct error *error)
{
    struct store *store = upload->store;
    struct intent intent;
    struct change change;

    if (seal(upload, &intent, error) < 0 || change_begin(&change, store, upload->path, error) < 0)
        return -1;
    *created = !change.held.exists;

    int result = change_check(&change, precondition, error);

    if (result == 0)
        result = change_require_reach(&change, error) < 0
                     ? -1
                     : install(upload, &change, &intent, error);
    leave(&upload->berth);
    if (result == 0) {
        step_reached("write.committed");
        *file = change.held.file;
        bus_post(store->bus,
                 (struct message){MESSAGE_ACCESS, index_find(store->index, upload->path, NULL),
                                  file->tier, .amount = 1, .written = true});
        recorder_add(store->recorder, "write", upload->path, file->version.size);
        recorder_add_timed(store->timings, "write", upload->path, file->version.size,
                           &(struct timing){store->sites[file->tier].tier->name, upload->began,
                                            clock_steady() - upload->began});
        change_tidy(&change);
        result = change_require_tidy(&change, error);
    }
    change_end(&change);
    return result;
}

void upload_close(struct upload *upload)
{
    leave(&upload->berth);
    lineage_free(&upload->lineage);
    hasher_free(upload->hasher);
    free(upload->path);
    free(upload);
}
