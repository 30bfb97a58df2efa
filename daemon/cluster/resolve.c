/* Finding a file when the local hint is missing or wrong. */
#include "daemon/cluster/cluster.h"
#include "tiers/remote/wire.h"

/* A file that moves between two nodes can slip past one round of asking. */
#define ROUNDS 2

int resolve_serve(struct cluster *cluster, struct cursor *in, struct buffer *out,
                  struct error *error)
{
    struct store *store = cluster->store;
    const char *path = wire_take_path(in);
    struct inode file;

    if (wire_check(in, error) < 0 || store_find(store, path, &file, error) == NO_INODE)
        return -1;

    int serving = store_serving_volume(store, &file, error);

    buffer_add_u32(out, serving < 0 ? 0 : 1 + store_volume_tier(store, (unsigned)serving));
    fields_add_file(out, &file);
    return 0;
}

/* Returns 1 if the controller could not tell. */
static int ask_controller(struct cluster *cluster, const char *path, struct inode *file,
                          struct error *error)
{
    struct call call = {.name = "resolve"};

    if (peer_seems_down(cluster->controller))
        return 1;
    buffer_add_string(&call.request, path);

    int result = peer_call(cluster->controller, &call, error);

    if (result == 0) {
        uint32_t serving = cursor_u32(&call.answer); /* zero, or one more than the tier */

        *file = fields_take_file(&call.answer, cluster->config);
        file->tier = (uint8_t)(serving - 1);
        result = serving && serving <= cluster->config->tier_count && !call.answer.overrun ? 0 : 1;
    }
    call_free(&call);
    return call.lost ? 1 : result;
}

/* Two nodes differ only while a write is under way, so either version will do. */
static int ask_nodes(struct cluster *cluster, const char *path, struct inode *file,
                     struct error *error)
{
    struct error silence = {.code = ERROR_NONE};
    unsigned count = cluster->remote_count;

    for (unsigned asked = 0; asked < ROUNDS * count; asked++) {
        struct stored stored;

        if (remote_find(cluster->remotes[asked % count], path, &stored, error) == 0) {
            *file = (struct inode){
                stored.version,
                stored.mtime,
                .checksum = stored.checksum,
                .mode = S_IFREG,
                .links = 1,
                .volume = (uint8_t)(asked % count),
                .tier = (uint8_t)config_tier_of_volume(cluster->config, asked % count)};
            return 0;
        }
        if (error->code != ERROR_NOT_FOUND)
            silence = *error;
    }
    if (silence.code != ERROR_NONE) /* invariant 5 */
        return error_set(error, ERROR_OFFLINE, "%s is on no tier that answers: %s", path,
                         silence.message);
    return -1;
}

int cluster_resolve(struct cluster *cluster, const char *path, struct inode *file,
                    struct error *error)
{
    int result = ask_controller(cluster, path, file, error);

    return result <= 0 ? result : ask_nodes(cluster, path, file, error);
}
