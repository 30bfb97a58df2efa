/*
 * A node keeps a store for each of its volumes, so each has its own table of what it holds,
 * whatever the others have at the same path. Which copies belong together is the controller's
 * business.
 */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "daemon/cluster/cluster.h"
#include "daemon/upkeep/lifecycle.h"

/* A symlink in the state directory. It names the volume whose table is that directory's own. */
#define FIRST_VOLUME "first-volume"

/* The strings are borrowed. Capacity and copies are for the controller to keep. */
static struct config *narrow_to_tier(const struct config *config, unsigned tier)
{
    struct config *narrow = xmalloc(sizeof(*narrow));

    *narrow = *config;
    narrow->tiers[0] = config->tiers[tier];
    narrow->tiers[0].node = NULL;
    narrow->tiers[0].capacity = (struct share){0};
    narrow->tier_count = 1;
    narrow->rule_count = 0;
    narrow->policy.copies = 1;
    narrow->server.trace_file = NULL;
    return narrow;
}

int node_check_config(const struct config *config, unsigned tier, struct error *error)
{
    struct config *narrow = narrow_to_tier(config, tier);
    int result = store_check_config(narrow, error);

    free(narrow);
    return result;
}

static int note_first_volume(const char *link, const char *path, struct error *error)
{
    if ((unlink(link) < 0 && errno != ENOENT) || symlink(path, link) < 0)
        return error_errno(error, "cannot write %s", link);
    return 0;
}

/*
 * A volume keeps its table as others come and go. The first that a node ever had uses the state
 * directory itself, and each later one a folder that is named after its path.
 */
static char *choose_state_dir(const char *state_dir, const struct tier_config *tier,
                              unsigned number, struct error *error)
{
    const char *path = tier->paths.items[number];

    if (!path)
        return xstrdup(state_dir);

    char *own = xasprintf("%s/volume-%.16s", state_dir,
                          checksum_text(checksum_of(path, strlen(path))).text);
    char *link = xasprintf("%s/" FIRST_VOLUME, state_dir), first[PATH_MAX] = "";
    bool has_first = readlink(link, first, sizeof(first) - 1) > 0;
    bool is_first = strcmp(first, path) == 0;
    int result = 0;

    if (!is_first && access(own, F_OK) < 0 && (has_first ? tier->paths.count == 1 : number == 0)) {
        is_first = true;
        result = make_folders(state_dir, 0700) < 0
                     ? error_errno(error, "cannot create state_dir %s", state_dir)
                     : note_first_volume(link, path, error);
    }

    char *chosen = result < 0 ? NULL : xstrdup(is_first ? state_dir : own);

    free(link);
    free(own);
    return chosen;
}

int node_open_stores(struct cluster *cluster, struct store_options options, struct error *error)
{
    const struct tier_config *tier = &cluster->config->tiers[cluster->own_tier];

    for (unsigned number = 0; number < tier_volume_count(tier); number++) {
        struct config *config = narrow_to_tier(cluster->config, cluster->own_tier);

        cluster->node_configs[number] = config;
        config->tiers[0] = tier_volume_config(&config->tiers[0], number);
        config->server.state_dir = choose_state_dir(config->server.state_dir, tier, number, error);
        if (number > 0) /* a file has one writer */
            config->server.timing_file = NULL;
        cluster->stores[number] =
            config->server.state_dir ? store_open(config, options, error) : NULL;
        if (!cluster->stores[number])
            return -1;
        cluster->store_count++;
    }
    return 0;
}

void node_config_free(struct config *config)
{
    if (!config)
        return;
    free(config->tiers[0].name);
    free(config->server.state_dir);
    free(config);
}

struct store *node_store_with(const struct cluster *cluster, const char *path)
{
    struct store *unfit = NULL;

    for (unsigned i = 0; i < cluster->store_count; i++) {
        struct store *store = cluster->stores[i];
        struct error ignored;
        struct inode file;

        if (store_find(store, path, &file, &ignored) == NO_INODE)
            continue;
        if (!file.damaged && store_serving_volume(store, &file, &ignored) >= 0)
            return store;
        unfit = store;
    }
    return unfit;
}
