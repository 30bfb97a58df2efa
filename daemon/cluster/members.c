/* Reads the reports of frontends and nodes. */
#include "daemon/cluster/members.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "daemon/cluster/feed.h"
#include "daemon/cluster/reporter.h"
#include "daemon/volumes/store_state.h"
#include "tiers/remote/wire.h"

#define STATE_KEY "reports_offset"
#define SAVE_SECONDS 5.0
#define MOST_MEMBERS 1024
/* Older reports say little about demand, and frontends this silent are forgotten. */
#define OLDEST_REPORT 86400.0

struct member {
    struct member_view view;
    uint64_t started, count; /* of the latest report */
    double heard;            /* on the steady clock; zero if never */
};

struct members {
    struct cluster *cluster;
    struct store *store;
    int64_t offset, saved_offset; /* just past the latest report that had entries */
    double saved_at;

    struct mutex mutex;
    struct names *names;
    struct member list[MOST_MEMBERS];
};

static void save_offset(struct members *members)
{
    struct buffer value = {0};
    struct error error;

    if (members->offset == members->saved_offset)
        return;
    buffer_add_u64(&value, (uint64_t)members->offset);
    if (catalog_set_state(members->store->catalog, STATE_KEY, value.data, value.length, &error) < 0)
        log_warning("%s", error.message);
    members->saved_offset = members->offset;
    members->saved_at = clock_steady();
    buffer_free(&value);
}

/* NULL if there are too many. Hold the mutex. */
static struct member *member_named(struct members *members, const char *name, enum part part)
{
    bool added;

    if (names_find(members->names, name) == NAME_NONE &&
        names_count(members->names) == MOST_MEMBERS)
        return NULL;

    uint32_t id = names_add(members->names, name, &added);

    if (added)
        members->list[id] = (struct member){.view = {names_text(members->names, id), .part = part}};
    return &members->list[id];
}

/* False for a report that is not newer than the sender's last: a duplicate, or one overtaken. */
static bool take_heading(struct members *members, const char *name, enum part part,
                         struct cursor *in)
{
    uint64_t started = cursor_u64(in), count = cursor_u64(in);
    double lag = clock_wall() - cursor_f64(in);
    uint64_t epoch = cursor_u64(in), next = cursor_u64(in), dropped = cursor_u64(in);
    uint64_t rejected = cursor_u64(in), latest = feed_next(members->cluster->feed);

    if (in->overrun || !(lag < OLDEST_REPORT))
        return false;
    mutex_lock(&members->mutex);
    struct member *member = member_named(members, name, part);
    bool fresh = member && (started > member->started ||
                            (started == member->started && count > member->count));
    if (fresh) {
        *member = (struct member){member->view, started, count, clock_steady()};
        member->view.lag_seconds = MAX_OF(lag, 0);
        member->view.behind = part != PART_FRONTEND ? 0
                              : epoch == members->cluster->link.epoch
                                  ? latest - MIN_OF(next, latest)
                                  : UINT64_MAX;
        member->view.dropped = dropped;
        member->view.rejected = rejected;
    }
    mutex_unlock(&members->mutex);
    return fresh;
}

static void take_entry(struct members *members, int tier, struct cursor *in)
{
    struct store *store = members->store;
    const unsigned char *kind = cursor_bytes(in, 1);
    struct inode file;

    if (*kind == REPORT_ACCESS) {
        const char *path = wire_take_path(in);

        if (index_find_file(store->index, path, &file) != NO_INODE)
            store_count_read(store, path, &file, 1);
    } else if (*kind == REPORT_RESPONSE || *kind == REPORT_VOLUME_RESPONSE) {
        uint32_t number = *kind == REPORT_RESPONSE ? 0 : cursor_u32(in);
        uint64_t bytes = cursor_u64(in);
        double seconds = cursor_f64(in);

        if (tier >= 0 && number < store->tiers[tier].count && !in->overrun && seconds >= 0 &&
            isfinite(seconds))
            volume_responded(&store->volumes[store->tiers[tier].first + number], bytes, seconds);
    } else {
        in->overrun = true;
    }
}

static int receive(void *context, struct cursor *in, int64_t offset)
{
    struct members *members = context;
    const char *name = cursor_string(in);
    enum part part = cursor_u32(in) == PART_NODE ? PART_NODE : PART_FRONTEND;
    struct error ignored;
    int tier = part == PART_NODE ? config_find_tier(members->cluster->config, name, &ignored) : -1;

    if (take_heading(members, name, part, in)) {
        if (in->left || members->offset < 0)
            members->offset = offset + 1;
        while (in->left && !in->overrun)
            take_entry(members, tier, in);
    }
    if (clock_steady() - members->saved_at > SAVE_SECONDS)
        save_offset(members);
    return in->overrun ? -1 : 0;
}

struct members *members_start(struct cluster *cluster, struct error *error)
{
    struct members *members = xcalloc(1, sizeof(*members));
    struct buffer saved = {0};

    members->cluster = cluster;
    members->store = cluster->store;
    members->names = names_new();
    mutex_init(&members->mutex, LOCK_MEMBERS);
    for (size_t i = 0; i < cluster->config->tier_count; i++)
        member_named(members, cluster->config->tiers[i].name, PART_NODE);

    int result = catalog_get_state(members->store->catalog, STATE_KEY, &saved, error);
    struct cursor value = cursor_over(&saved);

    members->saved_offset = members->offset =
        saved.length ? (int64_t)cursor_u64(&value) : KAFKA_FROM_END;
    buffer_free(&saved);
    if (result == 0 && post_subscribe(&cluster->post, TOPIC_REPORTS, members->offset, receive,
                                      members, error) == 0)
        return members;
    members_free(members);
    return NULL;
}

void members_free(struct members *members)
{
    if (!members)
        return;
    save_offset(members);
    names_free(members->names);
    mutex_destroy(&members->mutex);
    free(members);
}

void members_each(struct members *members, void (*visit)(void *context, const struct member_view *),
                  void *context)
{
    double now = clock_steady(), timeout = members->cluster->config->cluster.timeout;

    mutex_lock(&members->mutex);
    for (uint32_t id = 0; id < names_limit(members->names); id++) {
        struct member_view view = members->list[id].view;

        if (!names_text(members->names, id))
            continue;
        view.silent_seconds =
            members->list[id].heard > 0 ? now - members->list[id].heard : INFINITY;
        view.up = view.silent_seconds < timeout;
        if (view.part == PART_FRONTEND && view.silent_seconds > OLDEST_REPORT)
            names_remove(members->names, id);
        else
            visit(context, &view);
    }
    mutex_unlock(&members->mutex);
}
