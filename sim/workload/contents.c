/* Reads simulation.contents, and puts its files ahead of a workload's requests. */
#include "sim/workload/contents.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "sim/workload/sheet.h"

enum {
    COLUMN_PATH,
    COLUMN_SIZE,
    COLUMN_TIER
};

static const struct sheet_column columns[] = {
    {"path file name key", true}, {"size bytes", true}, {"tier", false}, {0}};

struct contents {
    const struct config *config;
    struct names *names;
    struct listed_file {
        uint64_t size;
        uint8_t tier;
    } * files;
    size_t capacity;
};

static int take_row(void *context, struct sheet *row, struct error *error)
{
    struct contents *contents = context;
    const char *path = sheet_text(row, COLUMN_PATH), *named = sheet_text(row, COLUMN_TIER);
    int tier = *named ? config_find_tier(contents->config, named, error)
                      : (int)contents->config->tier_count - 1;
    uint64_t size = 0;
    bool added;

    if (tier < 0 || sheet_require(row, COLUMN_PATH, error) < 0 ||
        sheet_require(row, COLUMN_SIZE, error) < 0 ||
        sheet_size(row, COLUMN_SIZE, &size, error) < 0)
        return -1;

    uint32_t id = names_add(contents->names, path, &added);

    if (!added)
        return error_set(error, ERROR_INVALID, "\"%.200s\" is listed twice; remove one", path);
    if (id >= WORKLOAD_MAX_FILES)
        return error_set(error, ERROR_INVALID, "a run holds at most %d files", WORKLOAD_MAX_FILES);
    contents->files = xgrow(contents->files, &contents->capacity, id + 1, sizeof *contents->files);
    contents->files[id] = (struct listed_file){size, (uint8_t)tier};
    return 0;
}

struct contents *contents_read(const char *path, const struct config *config, struct error *error)
{
    struct contents *contents = xmalloc(sizeof *contents);

    *contents = (struct contents){config, .names = names_new()};
    if (sheet_read(path, columns, take_row, contents, error) == 0)
        return contents;
    error_prefix(error, "simulation.contents");
    contents_free(contents);
    return NULL;
}

void contents_free(struct contents *contents)
{
    if (!contents)
        return;
    names_free(contents->names);
    free(contents->files);
    free(contents);
}

bool contents_size(const struct contents *contents, const char *path, uint64_t *size)
{
    if (!contents)
        return false;

    char *dotted = xasprintf("./%s", path);
    uint32_t id = NAME_NONE;

    for (int skip = 2; skip >= 0 && id == NAME_NONE; skip--)
        id = names_find(contents->names, dotted + skip);
    free(dotted);
    if (id != NAME_NONE)
        *size = contents->files[id].size;
    return id != NAME_NONE;
}

/* The name under which the workload knows a listed file. Logs have no slash at the start. */
static const char *known_as(const struct contents *contents, const struct workload *workload,
                            const char *listed)
{
    const char *bare = listed + (*listed == '/' ? 1 : strncmp(listed, "./", 2) == 0 ? 2 : 0);
    bool is_bare = names_find(workload->names, listed) == NAME_NONE &&
                   names_find(workload->names, bare) != NAME_NONE &&
                   names_find(contents->names, bare) == NAME_NONE;

    return is_bare ? bare : listed;
}

int contents_apply(const struct contents *contents, struct workload *workload, struct error *error)
{
    if (!contents)
        return 0;

    uint32_t count = names_limit(contents->names);

    workload->capacity = workload->count + count;
    workload->requests =
        xreallocarray(workload->requests, workload->capacity, sizeof *workload->requests);
    memmove(workload->requests + count, workload->requests,
            workload->count * sizeof *workload->requests);
    workload->count += count;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t id =
            workload_file(workload, known_as(contents, workload, names_text(contents->names, i)));
        struct workload_file *file = &workload->files[id];
        uint64_t size = contents->files[i].size, largest = MAX_OF(size, file->largest_size);

        workload->requests[i] = (struct request){workload->requests[count].time, size, OP_LIST, id};
        workload->summary.bytes += largest - file->largest_size;
        file->largest_size = largest;
        file->listed_tier = contents->files[i].tier;
        if ((double)workload->summary.bytes > WORKLOAD_MAX_BYTES)
            return error_set(error, ERROR_INVALID,
                             "simulation.contents: the files add up to more than 9 EB");
    }
    workload->summary.files = names_limit(workload->names);
    return 0;
}
