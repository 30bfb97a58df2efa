/* ls, stat and rm. */
#include <stdlib.h>
#include <string.h>

#include "cli/ctl/command.h"
#include "common/base/memory.h"
#include "common/base/path.h"

#define LISTING_LINE "%-8s %9s  %-19s  %s%s"

static int print_entry(void *context, json_t *entry, bool is_folder, struct error *error)
{
    char *path = field_path(entry);

    (void)context, (void)error;
    if (is_folder)
        say(LISTING_LINE, "-", "-", "-", path, *path_name(path) ? "/" : "");
    else
        say(LISTING_LINE, field_text(entry, "tier"), units_size(field_number(entry, "size")).text,
            text_time(field_number(entry, "mtime")).text, path,
            field_flag(entry, "damaged") ? "  (DAMAGED)" : "");
    free(path);
    return 0;
}

/* Files are printed as they come, since there may be millions. */
struct json_listing {
    bool begun;
    json_t *folders;
};

static int dump_entry(void *context, json_t *entry, bool is_folder, struct error *error)
{
    struct json_listing *listing = context;

    (void)error;
    if (is_folder) {
        api_append(listing->folders, json_incref(entry));
        return 0;
    }
    fputs(listing->begun ? "," : "{\"files\":[", stdout);
    listing->begun = true;
    say_json_part(entry);
    return 0;
}

int ctl_ls(const struct invocation *invocation, struct error *error)
{
    const char *path = invocation->count ? command_mounted_path(invocation->arguments[0]) : "";
    enum depth depth = invocation->flags[FLAG_RECURSIVE] ? ALL_LEVELS : ONE_LEVEL;

    if (!invocation->flags[FLAG_JSON])
        return api_visit(invocation->client, path, depth, print_entry, NULL, error);

    struct json_listing listing = {.folders = must(json_array())};
    int result = api_visit(invocation->client, path, depth, dump_entry, &listing, error);

    if (result == 0) { /* a listing that broke off must not parse */
        printf("%s],\"folders\":", listing.begun ? "" : "{\"files\":[");
        say_json_part(listing.folders);
        puts("}");
    }
    json_decref(listing.folders);
    return result;
}

static void describe_file(const json_t *file)
{
    const char *checksum = field_text(file, "checksum");
    char *path = field_path(file);
    const json_t *copy;
    size_t i;

    say("Path:        %s", path);
    say("Size:        %s (%.0f bytes)", units_size(field_number(file, "size")).text,
        field_number(file, "size"));
    say("Tier:        %s", field_text(file, "tier"));
    json_array_foreach (json_object_get(file, "copies"), i, copy)
        say("Copy:        %s, %s%s", field_text(copy, "tier"), field_text(copy, "volume"),
            field_is(copy, "state", "offline") ? " (offline)" : "");
    say("Modified:    %s", text_time(field_number(file, "mtime")).text);
    say("Checksum:    %s", *checksum ? checksum : "none until it is moved or scrubbed");
    say("Temperature: %.2f", field_number(file, "temperature"));
    if (field_flag(file, "damaged"))
        say_loudly("DAMAGED: its bytes do not match the checksum");
    free(path);
}

int ctl_stat(const struct invocation *invocation, struct error *error)
{
    const char *path = command_mounted_path(invocation->arguments[0]);

    return command_report(invocation, api_get(invocation->client, "/v1/stat/", path, error),
                          describe_file);
}

static int remove_entry(void *context, json_t *entry, bool is_folder, struct error *error)
{
    struct batch *batch = context;
    char *path = field_path(entry);
    struct answer answer;
    int result = client_call(batch->invocation->client,
                             &(struct call){"DELETE", "/files/", .path = path}, &answer, error);

    (void)is_folder;
    if (result == 0) {
        batch->files++;
        batch->bytes += (uint64_t)json_integer_value(json_object_get(entry, "size"));
        progress_show(&batch->progress, path);
    } else {
        result = batch_fail(batch, path, error);
    }
    free(path);
    return result;
}

static int remove_path(struct batch *batch, const char *path, struct error *error)
{
    struct client *client = batch->invocation->client;

    if (batch->invocation->flags[FLAG_RECURSIVE])
        return api_visit(client, path, ALL_LEVELS, remove_entry, batch, error);

    json_t *file = api_stat_file(client, path, error);
    int result = file ? remove_entry(batch, file, false, error) : -1;

    json_decref(file);
    return result;
}

int ctl_rm(const struct invocation *invocation, struct error *error)
{
    /* An unset variable in a script must not empty the store. */
    for (int i = 0; i < invocation->count; i++) {
        if (!*command_path(invocation->arguments[i]))
            return error_set(error, ERROR_INVALID,
                             "rm does not take the whole tree; name its files and folders");
    }

    struct batch batch = batch_start(invocation);
    int result = 0;

    for (int i = 0; result == 0 && i < invocation->count; i++) {
        const char *path = command_path(invocation->arguments[i]);

        if (remove_path(&batch, path, error) < 0)
            result = batch_fail(&batch, path, error);
    }
    return batch_finish(&batch, "removed", result, error);
}
