/* Listings in order. The catalog has the names sorted, and the index says what they are. */
#include <string.h>
#include <sys/stat.h>

#include "common/base/memory.h"
#include "daemon/copies/folders.h"
#include "daemon/namespace/tree.h"

#define PAGE_ENTRIES 250

/* Replaces `names`, and moves `least` on past them. */
static int next_names(struct store *store, uint32_t folder, struct buffer *least, unsigned limit,
                      struct paths *names, struct error *error)
{
    if (catalog_next_names(store->catalog, folder, buffer_text(least), least->length, limit, names,
                           error) < 0)
        return -1;
    if (names->text.length) { /* no name has a NUL, so with one it is the least above itself */
        buffer_truncate(least, 0);
        buffer_add(least, names->text.data + names->last, names->text.length - names->last);
    }
    return 0;
}

int tree_next_page(struct store *store, const char *folder, struct tree_page *page,
                   struct error *error)
{
    uint32_t id = index_find_folder(store->index, folder, NULL);
    struct paths names = {0};
    struct buffer path = {0};
    struct inode inode;
    int result;

    paths_clear(&page->paths);
    do {
        result =
            id == NO_INODE ? 0 : next_names(store, id, &page->resume, PAGE_ENTRIES, &names, error);
        EACH_PATH (name, &names) {
            buffer_truncate(&path, 0);
            buffer_printf(&path, "%s%s%.*s", folder, *folder ? "/" : "", (int)strcspn(name, "/"),
                          name);
            /* A file hides a folder of its name. */
            if (!strchr(name, '/') || (tree_look(store, path.data, &inode) && S_ISDIR(inode.mode)))
                paths_add(&page->paths, path.data);
        }
    } while (result == 0 && names.text.length && !page->paths.text.length);
    paths_free(&names);
    buffer_free(&path);
    return result;
}

struct walk {
    struct store *store;
    struct listing listing;
    struct buffer bound; /* the least path to visit */
    struct buffer path;
    struct buffer wanted, folded; /* `contains` and the latest name, after name_fold() */
    file_visitor *visit;
    void *context;
    bool ended;
};

static int walk_folder(struct walk *walk, uint32_t folder, struct error *error);

static int visit_entry(struct walk *walk, const struct inode *file, struct error *error)
{
    walk->ended = walk->listing.limit > 0 && --walk->listing.limit == 0;
    return walk->visit(walk->context, walk->path.data, file, error);
}

static bool is_wanted(struct walk *walk, const char *name)
{
    if (!walk->wanted.length)
        return true;
    buffer_truncate(&walk->folded, 0);
    name_fold(name, &walk->folded);
    return strstr(buffer_text(&walk->folded), walk->wanted.data);
}

/* `walk->path` ends in `name`. */
static int take_entry(struct walk *walk, const char *name, struct error *error)
{
    const struct listing *listing = &walk->listing;
    struct buffer *path = &walk->path;
    size_t prefix_length = strlen(listing->prefix);
    struct inode file;

    if (strncmp(path->data, listing->prefix, MIN_OF(path->length, prefix_length)) != 0) {
        walk->ended = true;
        return 0;
    }
    if (path->data[path->length - 1] != '/')
        return !is_wanted(walk, name) ||
                       index_find_file(walk->store->index, path->data, &file) == NO_INODE
                   ? 0
                   : visit_entry(walk, &file, error);
    uint32_t folder = index_find_parent(walk->store->index, path->data, NULL);

    if (folder == NO_INODE)
        return 0;
    if (!listing->by_folder || path->length <= prefix_length)
        return walk_folder(walk, folder, error);
    if (strcmp(path->data, listing->after) <= 0 || !is_wanted(walk, name) ||
        !(listing->empty_folders || folders_hold_files(walk->store, folder)))
        return 0;
    return visit_entry(walk, NULL, error);
}

static int walk_folder(struct walk *walk, uint32_t folder, struct error *error)
{
    size_t length = walk->path.length;
    struct buffer least = {0};
    struct paths names = {0};
    int result;

    if (walk->bound.length > length &&
        memcmp(walk->bound.data, buffer_text(&walk->path), length) == 0) {
        const char *rest = walk->bound.data + length, *slash = strchr(rest, '/');

        buffer_add(&least, rest, slash ? (size_t)(slash + 1 - rest) : walk->bound.length - length);
    }
    do {
        result = next_names(walk->store, folder, &least, PAGE_ENTRIES, &names, error);
        if (result == 0 && walk->wanted.length) /* a search may pass over every name there is */
            result = store_require_running(walk->store, error);
        EACH_PATH (name, &names) {
            if (result < 0 || walk->ended)
                break;
            buffer_add_text(&walk->path, name);
            result = take_entry(walk, name, error);
            buffer_truncate(&walk->path, length);
        }
    } while (result == 0 && !walk->ended && names.text.length);
    paths_free(&names);
    buffer_free(&least);
    return result;
}

int tree_list(struct store *store, struct listing listing, file_visitor *visit, void *context,
              struct error *error)
{
    struct walk walk = {store, listing, .visit = visit, .context = context,
                        .ended = !listing.limit};

    if (strcmp(listing.after, listing.prefix) >= 0)
        buffer_add_string(&walk.bound, listing.after);
    else
        buffer_add_text(&walk.bound, listing.prefix);
    if (listing.contains)
        name_fold(listing.contains, &walk.wanted);
    int result = walk_folder(&walk, ROOT_INODE, error);

    buffer_free(&walk.bound);
    buffer_free(&walk.path);
    buffer_free(&walk.wanted);
    buffer_free(&walk.folded);
    return result;
}
