/*
 * A listing is only a hint, since files move while it is made. Whatever disagrees with the index
 * becomes a suspect, and is looked at again under its lock.
 */
#include "daemon/upkeep/scan.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/folders.h"

#define ADOPTION_BATCH 8192

struct scan {
    struct site *site;
    bool exclusive;
    bool has_more; /* the catalog may have copies or journal entries for the tier */
    uint32_t id_limit;
    uint8_t *seen; /* a bit for each id below the limit */
    struct paths suspects;
    struct names *folders;

    struct paths new_paths;
    struct file *new_files;
    size_t new_count;
    uint64_t adopted;
};

static int insert_batch(struct sql *sql, void *context, struct error *error)
{
    struct scan *scan = context;
    const struct file *file = scan->new_files;

    EACH_PATH (path, &scan->new_paths) {
        if (catalog_put_file(scan->site->store->catalog, sql, path, file++, error) < 0)
            return -1;
    }
    return 0;
}

static int adopt_batch(struct scan *scan, struct error *error)
{
    struct store *store = scan->site->store;
    const struct file *file = scan->new_files;

    if (scan->new_count && catalog_write(store->catalog, LAZY, insert_batch, scan, error) < 0)
        return -1;
    EACH_PATH (path, &scan->new_paths) {
        site_add_file(scan->site, file);
        index_put(store->index, path, file++, MESSAGE_CHANGED);
    }
    store->findings[FOUND_NEW] += scan->new_count;
    scan->adopted += scan->new_count;
    scan->new_count = 0;
    buffer_truncate(&scan->new_paths.text, 0);
    return 0;
}

static int adopt_later(struct scan *scan, const char *path, const struct stored *stored,
                       struct error *error)
{
    paths_add(&scan->new_paths, path);
    scan->new_files[scan->new_count++] = (struct file){
        stored->version, stored->mtime, stored->checksum, .tier = (uint8_t)scan->site->position};
    return scan->new_count == ADOPTION_BATCH ? adopt_batch(scan, error) : 0;
}

static int visit_file(void *context, const char *path, const struct stored *stored,
                      struct error *error)
{
    struct scan *scan = context;
    struct store *store = scan->site->store;
    unsigned tier = scan->site->position;
    struct holding holding = {0};
    uint32_t id = index_find(store->index, path, &holding.file);
    bool primary = id != NAME_NONE && holding.file.tier == tier;
    const struct copy *copy = &holding.copies[tier];

    if (store_require_running(store, error) < 0 ||
        (!primary && scan->has_more &&
         catalog_load_holding(store->catalog, path, &holding, error) < 0))
        return -1;
    if (id < scan->id_limit)
        scan->seen[id / 8] |= (uint8_t)(1U << id % 8);
    if (primary ? version_equal(holding.file.version, stored->version)
                : copy->present && version_equal(copy->version, stored->version))
        return 0;
    if (id == NAME_NONE && !copy->present && !holding.unsettled && scan->exclusive)
        return adopt_later(scan, path, stored, error);
    paths_add(&scan->suspects, path);
    return 0;
}

static int visit(void *context, const char *path, const struct stored *stored, struct error *error)
{
    if (stored)
        return visit_file(context, path, stored, error);
    names_add(((struct scan *)context)->folders, path, NULL);
    return 0;
}

static void suspect_the_unseen(struct scan *scan)
{
    unsigned tier = scan->site->position;
    struct index *index = scan->site->store->index;
    struct buffer path = {0};
    struct file file;

    for (uint32_t id = 0; id < scan->id_limit; id++) {
        if (!(scan->seen[id / 8] & 1U << id % 8) && index_get(index, id, &file, NULL) &&
            (file.tier == tier || (file.copies & tier_bit(tier))) &&
            index_get(index, id, NULL, &path))
            paths_add(&scan->suspects, path.data);
    }
    buffer_free(&path);
}

/* One file's failure does not stop the rest. */
static int review_suspects(struct scan *scan, struct error *error)
{
    struct site *site = scan->site;

    EACH_PATH (path, &scan->suspects) {
        if (store_require_running(site->store, error) < 0 || site_require_online(site, error) < 0)
            return -1;
        if (store_reconcile(site->store, path, tier_bit(site->position), error) < 0)
            store_report(site->store, FOUND_UNREADABLE, path, "%s", error->message);
    }
    return 0;
}

static int run(struct site *site, bool exclusive, struct error *error)
{
    struct scan scan = {
        .site = site,
        .exclusive = exclusive,
        .folders = names_new(),
        .id_limit = index_limit(site->store->index),
        .new_files = xcalloc(exclusive ? ADOPTION_BATCH : 0, sizeof(struct file)),
    };

    scan.seen = xcalloc(scan.id_limit / 8 + 1, 1);
    int result = catalog_next_paths(site->store->catalog, PATHS_IN_JOURNAL, site->position,
                                    &scan.suspects, error);
    scan.has_more = !exclusive || site_figures(site).copies || scan.suspects.text.length;
    if (result == 0 && site->tier->ops->list(site->tier, visit, &scan, error) < 0)
        result = site_failed(site, error);
    if (result == 0)
        result = adopt_batch(&scan, error);
    if (result == 0) {
        suspect_the_unseen(&scan);
        result = review_suspects(&scan, error);
    }
    if (result == 0 && !site->store->options.dry_run)
        result = folders_review(site, "", scan.folders, error);
    if (scan.adopted)
        log_info("tier %s: adopted %" PRIu64 " files in place", site->tier->name, scan.adopted);
    names_free(scan.folders);
    free(scan.seen);
    free(scan.new_files);
    buffer_free(&scan.new_paths.text);
    buffer_free(&scan.suspects.text);
    site->scanned |= result == 0;
    return result;
}

int scan_at_start(struct site *site, struct error *error)
{
    const struct store_options *options = &site->store->options;
    /* One by one, fsck can name each new file, and a rebuild gets each object's checksum. */
    bool one_by_one = options->report && (!options->rebuild || site->tier->wants_checksum_first);

    return run(site, !one_by_one, error);
}

int scan_while_serving(struct site *site, struct error *error)
{
    return run(site, false, error);
}
