/*
 * Renaming one file is a write of the same bytes at the new name, on the same tier: a hard link, or
 * a copy within the bucket. Then one commit switches the names, and the old one is a leftover.
 *
 * So the journal undoes it like any write, and the name that the index gives a reader is always
 * there on the tier (invariants 2 and 3).
 */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/copies/folders.h"
#include "daemon/namespace/inherit.h"

#define PIECE (1 << 20)

struct renaming {
    const struct transfer *transfer;
    struct change source, target;
    struct site *site;
    struct reader *reader;
    struct lineage lineage;
    struct stage_plan plan;
    struct stage *stage;
};

/* Then the target is what an interrupted try of this rename left. */
static bool are_twins(const struct file *a, const struct file *b)
{
    return a->tier == b->tier && a->version.size == b->version.size && a->mtime == b->mtime &&
           checksum_equal(a->checksum, b->checksum) &&
           (checksum_known(a->checksum) || version_equal(a->version, b->version));
}

static int check_both(struct renaming *renaming, struct error *error)
{
    struct change *source = &renaming->source, *target = &renaming->target;
    struct store *store = source->store;
    struct file file;

    if (change_reconcile(source, 0, error) < 0 ||
        store_find(store, source->path, &file, error) == NAME_NONE)
        return -1;
    renaming->site = &store->sites[file.tier];
    if (site_require_online(renaming->site, error) < 0 ||
        change_reconcile(target, tier_bit(file.tier), error) < 0)
        return -1;
    if (source->held.unsettled)
        return error_set(error, ERROR_BUSY, "an earlier change to %s is not settled yet; try again",
                         source->path);
    if (!target->held.exists)
        return folders_give_way(store, target->path, error);
    if (!renaming->transfer->overwrite && !are_twins(&file, &target->held.file))
        return error_set(error, ERROR_EXISTS, "%s is in the way of %s", target->path, source->path);
    return site_require_online(&store->sites[target->held.file.tier], error);
}

/* A file that another program is writing keeps its name. Other hard links are no obstacle. */
static int open_source(struct renaming *renaming, struct error *error)
{
    struct tier *tier = renaming->site->tier;
    const char *path = renaming->source.path;

    renaming->reader = tier->ops->open(tier, path, READ_MOVE, error);
    if (!renaming->reader && error->code == ERROR_REFUSED)
        renaming->reader = tier->ops->open(tier, path, READ_VERIFY, error);
    if (!renaming->reader)
        return site_failed(renaming->site, error);
    if (!version_equal(renaming->reader->stored.version, renaming->source.held.file.version))
        return error_set(error, ERROR_BUSY, "%s keeps changing; try again", path);
    return 0;
}

/* Spares do not follow the file, so first make sure that it has no need of them. */
static int check_sound(struct renaming *renaming, struct error *error)
{
    const struct file *file = &renaming->source.held.file;
    struct checksum checksum = renaming->reader->stored.checksum;

    if (!file->copies || !checksum_known(file->checksum))
        return 0;
    if (!checksum_known(checksum) &&
        digest_reader(renaming->site, renaming->reader, NULL, &checksum, error) < 0)
        return -1;
    if (!checksum_equal(checksum, file->checksum))
        return error_set(error, ERROR_CORRUPT, "%s is damaged; tierctl scrub can repair it",
                         renaming->source.path);
    return 0;
}

static size_t shared_folders(const char *a, const char *b)
{
    size_t count = 0;

    for (; *a && *a == *b; a++, b++)
        count += *a == '/';
    return count;
}

/* The folders that are renamed along with it, and those that both names share, stay as they are. */
static int trace_lineage(struct renaming *renaming, struct error *error)
{
    const char *from = renaming->source.path, *to = renaming->target.path;
    struct lineage *lineage = &renaming->lineage, old = {0};
    size_t depth = path_depth(to), old_depth = path_depth(from);
    size_t shared = shared_folders(from, to), first_renamed = path_depth(renaming->transfer->to);

    if (inherit_lineage(renaming->site, to, lineage, error) < 0 ||
        renaming->reader->ops->describe(renaming->reader, &old, error) < 0) {
        lineage_free(&old);
        return site_failed(renaming->site, error);
    }
    if (!lineage->parent_count && old.parent_count) {
        free(lineage->parents);
        lineage->parents = xcalloc(depth, sizeof(*lineage->parents));
        lineage->parent_count = depth;
    }
    for (size_t i = 0; old.parent_count && i < depth; i++) {
        if (i < shared || i >= first_renamed)
            attributes_move(&lineage->parents[i],
                            &old.parents[i < shared ? i : i + old_depth - depth]);
    }
    attributes_move(&lineage->file, &old.file);
    lineage_free(&old);
    return 0;
}

/* For a file system without hard links. */
static int copy_bytes(struct renaming *renaming, struct error *error)
{
    struct tier *tier = renaming->site->tier;
    struct reader *reader = renaming->reader;
    struct stage_plan *plan = &renaming->plan;

    plan->faithful = true;
    plan->sparse = reader->sparse;
    if (site_require_space(renaming->site, plan->sparse ? 0 : plan->size, error) < 0 ||
        (!checksum_known(plan->checksum) &&
         digest_reader(renaming->site, reader, NULL, &plan->checksum, error) < 0))
        return -1;

    struct stage *stage = renaming->stage = tier->ops->stage(tier, plan, error);
    char *piece = xmalloc(MIN_OF(plan->size, PIECE));
    int result = stage ? 0 : -1;

    for (uint64_t at = 0; result == 0 && at < plan->size; at += PIECE) {
        size_t length = MIN_OF(plan->size - at, PIECE);

        if (store_require_running(renaming->site->store, error) < 0 ||
            reader->ops->read(reader, piece, length, at, error) < 0 ||
            stage->ops->write(stage, piece, length, error) < 0)
            result = -1;
    }
    free(piece);
    return result < 0 ? -1 : stage->ops->seal(stage, plan->checksum, error);
}

static int stage_twin(struct renaming *renaming, struct error *error)
{
    struct tier *tier = renaming->site->tier;
    const struct file *file = &renaming->source.held.file;

    renaming->plan = (struct stage_plan){
        renaming->target.path, file->version.size,
        checksum_known(file->checksum) ? file->checksum : renaming->reader->stored.checksum,
        .lineage = &renaming->lineage};
    if (tier->ops->clone) {
        renaming->stage =
            tier->ops->clone(tier, renaming->source.path, file->version, &renaming->plan, error);
        if (renaming->stage)
            return 0;
        if (error->code != ERROR_REFUSED)
            return site_failed(renaming->site, error);
    }
    return copy_bytes(renaming, error) < 0 ? site_failed(renaming->site, error) : 0;
}

static int switch_names(struct renaming *renaming, struct error *error)
{
    struct file file = renaming->source.held.file;
    struct intent intent = {INTENT_RENAME, file.tier, file.version.size,
                            renaming->lineage.file.mtime, renaming->plan.checksum};
    struct stored stored;

    step_reached("rename.staged");
    if (change_publish(&renaming->target, &intent, renaming->stage, &stored, error) == 0) {
        file.version = stored.version;
        file.mtime = intent.mtime;
        file.checksum = intent.checksum;
        if (rename_commit(&renaming->source, &renaming->target, &file, false, error) == 0)
            return 0;
    }
    change_abandon(&renaming->target, file.tier);
    return -1;
}

static int rename_held(struct renaming *renaming, struct error *error)
{
    bool renamed = check_both(renaming, error) == 0 && open_source(renaming, error) == 0 &&
                   check_sound(renaming, error) == 0 && trace_lineage(renaming, error) == 0 &&
                   stage_twin(renaming, error) == 0 && switch_names(renaming, error) == 0;

    if (renaming->stage)
        renaming->stage->ops->close(renaming->stage);
    if (renamed) {
        step_reached("rename.committed");
        change_tidy(&renaming->source);
        change_tidy(&renaming->target);
    }
    if (renaming->reader) /* only now, since its lease keeps writers from the old name */
        renaming->reader->ops->close(renaming->reader);
    lineage_free(&renaming->lineage);
    return renamed ? 0 : -1;
}

int rename_file(struct store *store, const struct transfer *transfer, const char *path,
                struct error *error)
{
    struct renaming renaming = {.transfer = transfer};
    char *to = tree_renamed(path, transfer->from, transfer->to);
    int result = -1;

    if (change_begin_within(&renaming.source, store, path, error) == 0) {
        if (change_begin_within(&renaming.target, store, to, error) == 0) {
            result = rename_held(&renaming, error);
            change_end(&renaming.target);
        }
        change_end(&renaming.source);
    }
    free(to);
    return result;
}
