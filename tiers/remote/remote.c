/* A volume on a node: its session, and the calls that need no handle. */
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tiers/remote/session.h"

#define USUAL_PATIENCE 4
#define SCAN_POLL_SECONDS 0.02

static bool should_abandon(void *context)
{
    const struct remote_call *call = context;

    return call->remote->tier.vitals.stopping ||
           (call->session && call->session != call->remote->session);
}

struct buffer *remote_begin(struct remote_call *call, struct tier *tier, const char *name)
{
    struct remote *remote = (struct remote *)tier;

    *call = (struct remote_call){
        {.name = name, .abandon = should_abandon, .context = call}, remote, remote->session};
    buffer_add_u64(&call->call.request, call->session);
    buffer_add_string(&call->call.request, tier->name);
    return &call->call.request;
}

struct cursor *remote_send(struct remote_call *call, double patience, struct error *error)
{
    struct remote *remote = call->remote;
    uint_fast64_t session = call->session;

    if (remote->link->is_controller && !session && strcmp(call->call.name, "attach") != 0) {
        error_set(error, ERROR_OFFLINE, "contact with the node of tier %s was lost",
                  remote->tier.name);
        return NULL;
    }
    call->call.patience = patience != 0 ? patience : USUAL_PATIENCE;
    if (peer_call(remote->peer, &call->call, error) == 0)
        return &call->call.answer;
    if (call->call.lost)
        atomic_compare_exchange_strong(&remote->session, &session, 0);
    return NULL;
}

int remote_end(struct remote_call *call, const struct cursor *answer, struct error *error)
{
    int result = answer ? wire_check(answer, error) : -1;

    call_free(&call->call);
    return result;
}

int remote_finish(struct remote_call *call, double patience, struct error *error)
{
    return remote_end(call, remote_send(call, patience, error), error);
}

/* The session starts even if the tier behind the node is away or has no marker yet. */
static int attach(struct tier *tier, struct marker *marker, struct error *error)
{
    struct remote *remote = (struct remote *)tier;
    const struct remote_link *link = remote->link;
    struct remote_call call;

    remote->session = 0;

    struct buffer *out = remote_begin(&call, tier, "attach");

    buffer_add_string(out, link->seat);
    buffer_add_u64(out, link->epoch);
    buffer_add_u32(out, link->take_over);

    struct cursor *in = remote_send(&call, 1, error);

    if (!in && error->code == ERROR_BUSY)
        link->fenced(link->context, error);
    if (in)
        remote->session = cursor_u64(in);
    if (in &&
        (wire_take_outcome(in, error) < 0 || marker_parse(cursor_string(in), marker, error) < 0))
        in = NULL;
    return remote_end(&call, in, error);
}

static int mark(struct tier *tier, const struct marker *marker, struct error *error)
{
    struct remote_call call;
    struct buffer *out = remote_begin(&call, tier, "mark");

    marker_format(marker, out);
    buffer_add_char(out, '\0');
    return remote_finish(&call, 0, error);
}

static int check(struct tier *tier, uint64_t *total, uint64_t *available, struct error *error)
{
    struct remote_call call;

    remote_begin(&call, tier, "check");

    struct cursor *in = remote_send(&call, 1, error);

    if (in) {
        *total = cursor_u64(in);
        *available = cursor_u64(in);
        tier->vitals.read_only = cursor_u32(in);
        tier->vitals.hang = cursor_u32(in) ? HANG_WRITES : HANG_NONE;
    }
    if (remote_end(&call, in, error) == 0)
        return 0;
    error->code = ERROR_OFFLINE;
    return -1;
}

static int measure(struct tier *tier, double *latency, double *bandwidth, struct error *error)
{
    struct remote_call call;

    remote_begin(&call, tier, "measure");

    struct cursor *in = remote_send(&call, 0, error);

    if (in) {
        *latency = cursor_f64(in);
        *bandwidth = cursor_f64(in);
    }
    return remote_end(&call, in, error);
}

/* Has the node bring its table up to date, and waits for that. */
static int scan(struct tier *tier, struct error *error)
{
    for (uint64_t ticket = 0;;) {
        struct remote_call call;

        buffer_add_u64(remote_begin(&call, tier, "scan"), ticket);

        struct cursor *in = remote_send(&call, 0, error);

        ticket = in ? cursor_u64(in) : 0;
        if (remote_end(&call, in, error) < 0)
            return -1;
        if (!ticket)
            return 0;
        clock_sleep(SCAN_POLL_SECONDS);
    }
}

/* Visits the page after `after`, and leaves there its last path, or nothing at the end. */
static int list_page(struct tier *tier, struct buffer *after, tier_visitor *visit, void *context,
                     struct error *error)
{
    struct remote_call call;

    buffer_add_string(remote_begin(&call, tier, "list"), buffer_text(after));
    buffer_truncate(after, 0);

    struct cursor *in = remote_send(&call, 0, error);

    while (in && in->left) {
        const char *path = wire_take_path(in);
        struct stored stored = wire_take_stored(in);

        if (wire_check(in, error) < 0 || visit(context, path, &stored, error) < 0)
            in = NULL;
        buffer_truncate(after, 0);
        buffer_add_text(after, path);
    }
    return remote_end(&call, in, error);
}

static int list(struct tier *tier, tier_visitor *visit, void *context, struct error *error)
{
    struct buffer after = {0};
    int result = scan(tier, error);

    while (result == 0 && (result = list_page(tier, &after, visit, context, error)) == 0 &&
           after.length)
        continue;
    buffer_free(&after);
    return result;
}

static int look_up(struct tier *tier, const char *how, const char *path, struct stored *stored,
                   double patience, struct error *error)
{
    struct remote_call call;

    buffer_add_string(remote_begin(&call, tier, how), path);

    struct cursor *in = remote_send(&call, patience, error);

    if (in)
        *stored = wire_take_stored(in);
    return remote_end(&call, in, error);
}

static int stat_file(struct tier *tier, const char *path, struct stored *stored,
                     struct error *error)
{
    return look_up(tier, "stat", path, stored, 0, error);
}

int remote_find(struct tier *tier, const char *path, struct stored *stored, struct error *error)
{
    if (peer_seems_down(((struct remote *)tier)->peer))
        return error_set(error, ERROR_OFFLINE, "the node of tier %s does not answer", tier->name);
    return look_up(tier, "find", path, stored, 1, error);
}

static int remove_file(struct tier *tier, const char *path, struct version version, unsigned moved,
                       struct error *error)
{
    struct remote_call call;
    struct buffer *out = remote_begin(&call, tier, "remove");

    buffer_add_string(out, path);
    wire_add_version(out, version);
    buffer_add_u32(out, moved);
    return remote_finish(&call, 0, error);
}

static int quarantine(struct tier *tier, const char *path, struct buffer *where,
                      struct error *error)
{
    struct remote_call call;

    buffer_add_string(remote_begin(&call, tier, "quarantine"), path);

    struct cursor *in = remote_send(&call, ENDLESS, error);

    if (in)
        buffer_printf(where, "%s on its node", cursor_string(in));
    return remote_end(&call, in, error);
}

static int folder(struct tier *tier, const char *path, enum folder_action action,
                  struct error *error)
{
    struct remote_call call;
    struct buffer *out = remote_begin(&call, tier, "folder");

    buffer_add_string(out, path);
    buffer_add_u32(out, action);
    return remote_finish(&call, 0, error);
}

static int sweep(struct tier *tier, bool discard, uint64_t *count, struct error *error)
{
    struct remote_call call;

    buffer_add_u32(remote_begin(&call, tier, "sweep"), discard);

    struct cursor *in = remote_send(&call, 0, error);

    if (in)
        *count += cursor_u64(in);
    return remote_end(&call, in, error);
}

static void destroy(struct tier *tier)
{
    peer_free(((struct remote *)tier)->peer);
    free(tier->name);
    free(tier);
}

static const struct tier_ops remote_ops = {
    .attach = attach,
    .mark = mark,
    .check = check,
    .measure = measure,
    .list = list,
    .stat = stat_file,
    .open = remote_open,
    .stage = remote_stage,
    .remove = remove_file,
    .quarantine = quarantine,
    .folder = folder,
    .sweep = sweep,
    .destroy = destroy,
};

struct tier *remote_tier_new(const struct tier_config *config, unsigned volume,
                             struct remote_link *link, struct error *error)
{
    if (peer_check_url("node", config->node, error) < 0) {
        error_wrap(error, "[tier %s]", config->name);
        return NULL;
    }

    struct remote *remote = xcalloc(1, sizeof(*remote));

    remote->tier.ops = &remote_ops;
    remote->tier.name = tier_volume_config(config, volume).name;
    remote->tier.is_remote = true;
    remote->tier.wants_checksum_first = config->type == TIER_S3;
    remote->link = link;
    remote->peer = peer_new(config->name, config->node, &link->peer);
    return &remote->tier;
}
