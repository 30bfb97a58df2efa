/*
 * A write in a cluster. The frontend asks the controller for a plan, streams the bytes into a stage
 * on a node, and has the controller commit that stage just as it would one of its own. The
 * controller keeps nothing in between. If the tier has filled up by then, the frontend spills and
 * asks again.
 */
#include "common/base/memory.h"
#include "frontend/cluster/roles.h"
#include "frontend/files/files.h"
#include "frontend/guard/file_headers.h"
#include "tiers/remote/wire.h"

/* A commit lasts as long as the node takes to sync the file. */
#define COMMIT_PATIENCE 4
#define SLOWEST_SYNC_BYTES_PER_TIMEOUT 1e8

int put_serve_plan(struct cluster *cluster, struct cursor *in, struct buffer *out,
                   struct error *error)
{
    const char *path = wire_take_path(in);
    uint64_t size = cursor_u64(in);
    struct upload_plan plan = {0};
    int result =
        wire_check(in, error) < 0 ? -1 : upload_make_plan(cluster->store, path, size, &plan, error);

    fields_add_volumes(out, cluster->store);
    buffer_add_u32(out, plan.volume);
    buffer_add_u32(out, plan.allowed);
    wire_add_path_attrs(out, &plan.path_attrs);
    path_attrs_free(&plan.path_attrs);
    return result;
}

static struct upload *begin_by_plan(struct request *request, struct upload_terms terms,
                                    struct error *error)
{
    struct store *store = request->store;
    struct call call = {.name = "plan"};
    struct upload_plan plan = {0};
    struct upload *upload = NULL;

    buffer_add_string(&call.request, request->rest);
    buffer_add_u64(&call.request, terms.size);
    if (peer_call(request_cluster(request)->controller, &call, error) == 0 &&
        fields_take_volumes(&call.answer, store, error) == 0) {
        plan.volume = cursor_u32(&call.answer) % store_position_count(store);
        plan.allowed = (tier_set)cursor_u32(&call.answer);
        wire_take_path_attrs(&call.answer, &plan.path_attrs);
        if (wire_check(&call.answer, error) == 0)
            upload = upload_planned(store, request->rest, terms, &plan);
    }
    path_attrs_free(&plan.path_attrs);
    call_free(&call);
    return upload;
}

static void add_condition(struct buffer *out, const char *value)
{
    buffer_add_u32(out, value != NULL);
    buffer_add_string(out, value ? value : "");
}

static const char *take_condition(struct cursor *in)
{
    bool given = cursor_u32(in);
    const char *value = cursor_string(in);

    return given ? value : NULL;
}

struct committing {
    struct request *request;
    struct inode *file;
    bool *created;
};

static int ask_to_commit(void *context, const struct stage *stage, const struct intent *intent,
                         struct error *error)
{
    const struct committing *committing = context;
    struct request *request = committing->request;
    struct conditions conditions = request_conditions(request);
    struct call call = {.name = "commit",
                        .patience = COMMIT_PATIENCE +
                                    (double)intent->size / SLOWEST_SYNC_BYTES_PER_TIMEOUT};

    buffer_add_string(&call.request, request->rest);
    buffer_add_u64(&call.request, remote_stage_handle(stage));
    fields_add_file(&call.request, &(struct inode){.version.size = intent->size,
                                                   .footprint = intent->size,
                                                   .mtime = intent->mtime,
                                                   .checksum = intent->checksum,
                                                   .volume = (uint8_t)intent->volume});
    add_condition(&call.request, conditions.if_match);
    add_condition(&call.request, conditions.if_none_match);
    add_condition(&call.request, conditions.if_unmodified_since);

    int result = peer_call(request_cluster(request)->controller, &call, error);

    if (result == 0) {
        *committing->file = fields_take_file(&call.answer, request_cluster(request)->config);
        *committing->created = cursor_u32(&call.answer);
        result = wire_check(&call.answer, error);
    }
    call_free(&call);
    return result;
}

static int finish_by_controller(struct request *request, struct upload *upload, struct inode *file,
                                bool *created, struct error *error)
{
    return upload_hand_over(upload, ask_to_commit, &(struct committing){request, file, created},
                            error);
}

static bool conditions_hold(void *conditions, const struct inode *file)
{
    return conditions_judge(conditions, file, false) == 0;
}

int put_serve_commit(struct cluster *cluster, struct cursor *in, struct buffer *out,
                     struct error *error)
{
    struct store *store = cluster->store;
    const char *path = wire_take_path(in);
    uint64_t handle = cursor_u64(in);
    struct inode file = fields_take_file(in, cluster->config);
    struct conditions conditions = {.if_match = take_condition(in)};
    bool created = false;

    conditions.if_none_match = take_condition(in);
    conditions.if_unmodified_since = take_condition(in);
    if (wire_check(in, error) < 0)
        return -1;

    struct intent intent = {INTENT_WRITE, file.volume, file.version.size, file.mtime,
                            file.checksum};
    struct upload *upload = upload_take_over(store, path, &intent, handle, error);

    if (!upload)
        return -1;

    int result =
        upload_finish(upload, &(struct guard){.holds = conditions_hold, .context = &conditions},
                      &file, &created, error);

    upload_close(upload);
    fields_add_file(out, &file);
    buffer_add_u32(out, created);
    return result;
}

void cluster_put(struct request *request)
{
    static const struct upload_way way = {begin_by_plan, finish_by_controller};

    receive_upload(request, &way, request_cluster(request)->calls);
}
