/* Files' metadata, from the catalog and the index. It wakes no tier. */
#include <stdlib.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "daemon/namespace/tree.h"
#include "frontend/api/api.h"

#define DEFAULT_LIMIT 1000
#define LARGEST_LIMIT 10000
/* Starts a cursor that is percent-encoded once more, since JSON cannot hold its bytes. */
#define ENCODED_CURSOR "//"

struct page {
    struct request *request;
    json_t *files, *folders;
    uint64_t left;
    struct buffer prefix, after, contains; /* from the query */
    struct buffer last;
    bool more;
};

static json_t *describe(const struct request *request, const char *path, const struct inode *file)
{
    struct checksum_text checksum = checksum_text(file->checksum);
    struct error ignored;

    return json_merge(json_for_path(path),
                      json_pack("{so ss sf so sb sb}", "size", json_count(file->version.size),
                                "tier", request_tier_name(request, file->tier), "mtime",
                                (double)file->mtime / 1e9, "checksum",
                                json_text(checksum_known(file->checksum) ? checksum.text : NULL),
                                "damaged", file->damaged, "offline",
                                store_serving_volume(request->store, file, &ignored) < 0));
}

json_t *describe_copies(const struct request *request, const struct inode *file)
{
    json_t *copies = must(json_array());

    for (unsigned i = 0; i <= file->other_count; i++) {
        struct overview view;

        store_view_volume(request->store, inode_volume(file, i), &view);
        json_push(copies,
                  json_pack("{ss so ss}", "tier", request_tier_name(request, view.tier), "volume",
                            describe_place(request, inode_volume(file, i)), "state", view.state));
    }
    return copies;
}

static json_t *describe_other_tiers(const struct request *request, const struct inode *file)
{
    json_t *names = must(json_array());
    unsigned latest = store_volume_tier(request->store, file->volume);

    for (unsigned i = 0; i < file->other_count; i++) {
        unsigned tier = store_volume_tier(request->store, file->others[i]);

        if (tier != latest)
            json_push(names, json_text(request_tier_name(request, tier)));
        latest = tier;
    }
    return names;
}

void reply_stat(struct request *request, const struct inode *file)
{
    struct controller *controller = request->daemon->controller;
    json_t *object = describe(request, request->rest, file);

    json_put(object, "temperature",
             json_measure(controller ? controller_temperature(controller, request->rest) : 0));
    json_put(object, "copies", describe_copies(request, file));
    json_put(object, "other_tiers", describe_other_tiers(request, file));
    json_put(object, "links", json_count(file->links));
    reply_json(request, 200, object);
}

void route_stat(struct request *request)
{
    struct error error;
    struct inode file;

    if (store_find(request->store, request->rest, &file, &error) == NO_INODE)
        reply_error(request, &error);
    else
        reply_stat(request, &file);
}

static int add_entry(void *context, const char *path, const struct inode *file, struct error *error)
{
    struct page *page = context;

    (void)error;
    page->more = !page->left;
    if (page->more)
        return 0;
    page->left--;
    if (file)
        json_push(page->files, describe(page->request, path, file));
    else
        json_push(page->folders, json_for_path(path));
    buffer_truncate(&page->last, 0);
    buffer_add_text(&page->last, path);
    return 0;
}

static json_t *cursor_after(const char *path)
{
    struct buffer encoded = {0};

    if (utf8_valid(path))
        return json_text(path);
    buffer_add_text(&encoded, ENCODED_CURSOR);
    escape_url(&encoded, path, true);
    json_t *cursor = json_text(encoded.data);
    buffer_free(&encoded);
    return cursor;
}

static int read_delimiter(const struct request *request, bool *by_folder, struct error *error)
{
    struct buffer delimiter = {0};
    int result = request_query(request, "delimiter", &delimiter, error);

    *by_folder = delimiter.length > 0;
    if (*by_folder && strcmp(delimiter.data, "/") != 0)
        result = error_set(error, ERROR_INVALID, "the only delimiter is /");
    buffer_free(&delimiter);
    return result;
}

static int fill(struct page *page, struct error *error)
{
    struct request *request = page->request;
    struct listing listing = {0};

    if (read_delimiter(request, &listing.by_folder, error) < 0 ||
        request_query(request, "prefix", &page->prefix, error) < 0 ||
        request_query(request, "after", &page->after, error) < 0 ||
        request_query(request, "contains", &page->contains, error) < 0 ||
        request_query_flag(request, "empty_folders", &listing.empty_folders, error) < 0 ||
        request_query_count(request, "limit", &page->left, error) < 0)
        return -1;
    if (!page->left)
        return error_set(error, ERROR_INVALID, "limit must be at least 1");
    if (strncmp(buffer_text(&page->after), ENCODED_CURSOR, strlen(ENCODED_CURSOR)) == 0 &&
        !unescape_url(page->after.data))
        return error_set(error, ERROR_INVALID, "after is neither a path nor a page's \"next\"");
    page->left = MIN_OF(page->left, LARGEST_LIMIT);
    listing.limit = (int64_t)page->left + 1;
    listing.prefix = buffer_text(&page->prefix) + strspn(buffer_text(&page->prefix), "/");
    listing.after = buffer_text(&page->after) + strspn(buffer_text(&page->after), "/");
    listing.contains = buffer_text(&page->contains);
    return tree_list(request->store, listing, add_entry, page, error);
}

void route_list(struct request *request)
{
    struct page page = {request, must(json_array()), must(json_array()), .left = DEFAULT_LIMIT};
    struct error error;

    if (fill(&page, &error) < 0)
        reply_error(request, &error);
    else
        reply_json(request, 200,
                   json_pack("{sO sO so}", "files", page.files, "folders", page.folders, "next",
                             page.more ? cursor_after(buffer_text(&page.last)) : json_null()));
    json_decref(page.files);
    json_decref(page.folders);
    buffer_free(&page.prefix);
    buffer_free(&page.after);
    buffer_free(&page.contains);
    buffer_free(&page.last);
}
