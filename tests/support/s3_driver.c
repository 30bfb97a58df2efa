/*
 * Makes the calls of an S3 tier for the tests in tests/s3/tier. Usage: s3_driver CONFIG, whose last
 * tier is the one. Each line of input is a JSON command, and is answered by a line. Paths are
 * percent-encoded, extended attributes are hex, and file contents go through local files.
 */
#include <curl/curl.h>
#include <jansson.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/config/config.h"
#include "tiers/tier.h"

#define SLOTS 16
#define PIECE 300000 /* divides no part */

static const char *const error_names[] = {
    [ERROR_NONE] = "none",
    [ERROR_INVALID] = "invalid",
    [ERROR_NOT_FOUND] = "not_found",
    [ERROR_EXISTS] = "exists",
    [ERROR_CHANGED] = "changed",
    [ERROR_BUSY] = "busy",
    [ERROR_REFUSED] = "refused",
    [ERROR_NO_SPACE] = "no_space",
    [ERROR_OFFLINE] = "offline",
    [ERROR_CORRUPT] = "corrupt",
    [ERROR_IO] = "io",
};

static struct tier *tier;

static struct slot {
    struct reader *reader;
    struct stage *stage;
    struct stage_plan plan;
    struct path_attrs path_attrs;
    struct hasher *hasher;
    char *path;
} slots[SLOTS];

struct call {
    json_t *in, *out;
    char *path;
    struct slot *slot;
    struct error error;
};

static const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

static int64_t number_of(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static bool flag_of(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

static void set_text(json_t *object, const char *key, const char *text)
{
    struct buffer escaped = {0};

    escape_url(&escaped, text, true);
    json_object_set_new(object, key, json_string(buffer_text(&escaped)));
    buffer_free(&escaped);
}

static void set_stored(json_t *object, const struct stored *stored)
{
    json_object_update_new(
        object, json_pack("{s:I, s:I, s:I, s:s}", "size", (json_int_t)stored->version.size, "tag",
                          (json_int_t)stored->version.tag, "mtime", (json_int_t)stored->mtime,
                          "checksum", checksum_text(stored->checksum).text));
}

static struct attributes attributes_from(const json_t *object)
{
    struct attributes attributes = {
        .known = flag_of(object, "known"),
        .uid = (uint32_t)number_of(object, "uid"),
        .gid = (uint32_t)number_of(object, "gid"),
        .mode = (uint32_t)number_of(object, "mode"),
        .mtime = number_of(object, "mtime"),
    };
    size_t length = strlen(text_of(object, "xattrs")) / 2;
    char *bytes = xmalloc(length + 1);

    if (hex_decode(bytes, text_of(object, "xattrs"), length))
        buffer_add(&attributes.xattrs, bytes, length);
    free(bytes);
    return attributes;
}

static json_t *attributes_to_json(const struct attributes *from)
{
    char *hex = xmalloc(2 * from->xattrs.length + 1);

    hex_encode(hex, buffer_text(&from->xattrs), from->xattrs.length);
    json_t *object =
        json_pack("{s:b, s:I, s:I, s:I, s:I, s:s}", "known", from->known, "uid",
                  (json_int_t)from->uid, "gid", (json_int_t)from->gid, "mode",
                  (json_int_t)from->mode, "mtime", (json_int_t)from->mtime, "xattrs", hex);

    free(hex);
    return object;
}

static int do_attach(struct call *call)
{
    struct marker marker;

    if (tier->ops->attach(tier, &marker, &call->error) < 0)
        return -1;
    set_text(call->out, "store", marker.store);
    return 0;
}

static int do_mark(struct call *call)
{
    struct marker marker;

    snprintf(marker.store, sizeof marker.store, "%s", text_of(call->in, "store"));
    memcpy(marker.tier, marker.store, sizeof marker.tier);
    return tier->ops->mark(tier, &marker, &call->error);
}

static int do_check(struct call *call)
{
    uint64_t total, available;

    return tier->ops->check(tier, &total, &available, &call->error);
}

static int do_measure(struct call *call)
{
    double latency = 0, bandwidth = 0;
    int result = tier->ops->measure(tier, &latency, &bandwidth, &call->error);

    json_object_set_new(call->out, "latency", json_real(latency));
    json_object_set_new(call->out, "bandwidth", json_real(bandwidth));
    return result;
}

static int collect(void *files, const char *path, const struct stored *stored, struct error *error)
{
    (void)error;
    if (!stored)
        return 0;

    json_t *file = json_object();

    set_text(file, "path", path);
    set_stored(file, stored);
    return json_array_append_new(files, file);
}

static int do_list(struct call *call)
{
    json_t *files = json_array();

    json_object_set_new(call->out, "files", files);
    return tier->ops->list(tier, collect, files, &call->error);
}

static int do_stat(struct call *call)
{
    struct stored stored = {0};
    int result = tier->ops->stat(tier, call->path, &stored, &call->error);

    set_stored(call->out, &stored);
    return result;
}

static int do_open(struct call *call)
{
    enum read_purpose purpose = (enum read_purpose)number_of(call->in, "purpose");

    call->slot->reader = tier->ops->open(tier, call->path, purpose, &call->error);
    if (!call->slot->reader)
        return -1;
    set_stored(call->out, &call->slot->reader->stored);
    return 0;
}

static int do_read(struct call *call)
{
    struct reader *reader = call->slot->reader;
    uint64_t at = (uint64_t)number_of(call->in, "offset");
    uint64_t end = at + (uint64_t)number_of(call->in, "length");
    FILE *file = must(fopen(text_of(call->in, "file"), "w"));
    char *piece = xmalloc(PIECE);
    int result = 0;

    for (; result == 0 && at < end; at += PIECE) {
        size_t length = MIN_OF(PIECE, end - at);

        result = reader->ops->read(reader, piece, length, at, &call->error);
        if (result == 0 && fwrite(piece, 1, length, file) != length)
            abort();
    }
    free(piece);
    if (fclose(file) != 0)
        abort();
    return result < 0 ? -1 : reader->ops->confirm(reader, &call->error);
}

static int do_describe(struct call *call)
{
    struct path_attrs path_attrs = {0};
    json_t *parents = json_array();
    int result = call->slot->reader->ops->describe(call->slot->reader, &path_attrs, &call->error);

    for (size_t i = 0; i < path_attrs.parent_count; i++)
        json_array_append_new(parents, attributes_to_json(&path_attrs.parents[i]));
    json_object_set_new(call->out, "file", attributes_to_json(&path_attrs.file));
    json_object_set_new(call->out, "parents", parents);
    path_attrs_free(&path_attrs);
    return result;
}

static int do_close(struct call *call)
{
    struct slot *slot = call->slot;

    if (slot->reader)
        slot->reader->ops->close(slot->reader);
    if (slot->stage)
        slot->stage->ops->close(slot->stage);
    if (slot->hasher)
        hasher_free(slot->hasher);
    path_attrs_free(&slot->path_attrs);
    free(slot->path);
    *slot = (struct slot){0};
    return 0;
}

static int do_stage(struct call *call)
{
    struct slot *slot = call->slot;
    const json_t *parents = json_object_get(call->in, "parents");

    slot->path = xstrdup(call->path);
    slot->hasher = hasher_new();
    slot->path_attrs.file = attributes_from(json_object_get(call->in, "file"));
    slot->path_attrs.parent_count = json_array_size(parents);
    slot->path_attrs.parents =
        xcalloc(slot->path_attrs.parent_count + 1, sizeof(struct attributes));
    for (size_t i = 0; i < slot->path_attrs.parent_count; i++)
        slot->path_attrs.parents[i] = attributes_from(json_array_get(parents, i));
    slot->plan = (struct stage_plan){.path = slot->path,
                                     .size = (uint64_t)number_of(call->in, "size"),
                                     .path_attrs = &slot->path_attrs};
    slot->plan.faithful = checksum_parse(text_of(call->in, "checksum"), &slot->plan.checksum);
    slot->stage = tier->ops->stage(tier, &slot->plan, &call->error);
    return slot->stage ? 0 : -1;
}

static int do_write(struct call *call)
{
    FILE *file = must(fopen(text_of(call->in, "file"), "r"));
    char *piece = xmalloc(PIECE);
    int result = 0;

    for (size_t length; result == 0 && (length = fread(piece, 1, PIECE, file)) > 0;) {
        hasher_add(call->slot->hasher, piece, length);
        result = call->slot->stage->ops->write(call->slot->stage, piece, length, &call->error);
    }
    free(piece);
    fclose(file);
    return result;
}

static int do_seal(struct call *call)
{
    struct stage *stage = call->slot->stage;

    return stage->ops->seal(stage, hasher_result(call->slot->hasher), &call->error);
}

static int do_publish(struct call *call)
{
    struct stage *stage = call->slot->stage;
    struct stored stored = {0};
    int result = stage->ops->publish(stage, flag_of(call->in, "replace"), &stored, &call->error);

    set_stored(call->out, &stored);
    return result;
}

static int do_remove(struct call *call)
{
    struct version version = {(uint64_t)number_of(call->in, "size"),
                              (uint64_t)number_of(call->in, "tag")};

    return tier->ops->remove(tier, call->path, version, 0, &call->error);
}

static int do_quarantine(struct call *call)
{
    struct buffer where = {0};
    int result = tier->ops->quarantine(tier, call->path, &where, &call->error);

    set_text(call->out, "where", buffer_text(&where));
    buffer_free(&where);
    return result;
}

static int do_sweep(struct call *call)
{
    uint64_t count = 0;
    int result = tier->ops->sweep(tier, flag_of(call->in, "discard"), &count, &call->error);

    json_object_set_new(call->out, "count", json_integer((json_int_t)count));
    return result;
}

static int do_presign(struct call *call)
{
    struct buffer url = {0};

    if (tier->ops->presign(tier, call->path, text_of(call->in, "type"),
                           (unsigned)number_of(call->in, "lifetime"), &url))
        json_object_set_new(call->out, "url", json_string(url.data));
    buffer_free(&url);
    return 0;
}

static const struct {
    const char *name;
    int (*run)(struct call *);
} commands[] = {
    {"attach", do_attach},   {"mark", do_mark},       {"check", do_check},
    {"measure", do_measure}, {"list", do_list},       {"stat", do_stat},
    {"open", do_open},       {"read", do_read},       {"describe", do_describe},
    {"close", do_close},     {"stage", do_stage},     {"write", do_write},
    {"seal", do_seal},       {"publish", do_publish}, {"remove", do_remove},
    {"sweep", do_sweep},     {"presign", do_presign}, {"quarantine", do_quarantine},
};

/* Takes a command, and returns its answer. */
static void *perform(void *command)
{
    struct call call = {command,
                        json_object(),
                        xstrdup(text_of(command, "path")),
                        &slots[number_of(command, "slot") % SLOTS],
                        {.code = ERROR_INVALID, .message = "no such command"}};
    int result = -1;

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(commands[i].name, text_of(command, "do")) == 0 && unescape_url(call.path))
            result = commands[i].run(&call);
    }
    if (result < 0) {
        set_text(call.out, "error", error_names[call.error.code]);
        set_text(call.out, "message", call.error.message);
    }
    free(call.path);
    return call.out;
}

/* The commands of an array run at once, each on a thread. */
static json_t *perform_together(json_t *batch)
{
    pthread_t threads[SLOTS];
    size_t count = MIN_OF(json_array_size(batch), SLOTS);
    json_t *answers = json_array();

    for (size_t i = 0; i < count; i++) {
        if (pthread_create(&threads[i], NULL, perform, json_array_get(batch, i)) != 0)
            abort();
    }
    for (size_t i = 0; i < count; i++) {
        void *answer = NULL;

        pthread_join(threads[i], &answer);
        json_array_append_new(answers, answer);
    }
    return answers;
}

static void serve(void)
{
    char *line = NULL;
    size_t capacity = 0;

    while (getline(&line, &capacity, stdin) > 0) {
        json_t *command = must(json_loads(line, 0, NULL));
        json_t *answer = json_is_array(command) ? perform_together(command) : perform(command);

        json_dumpf(answer, stdout, 0);
        putchar('\n');
        fflush(stdout);
        json_decref(answer);
        json_decref(command);
    }
    free(line);
    for (size_t i = 0; i < SLOTS; i++)
        do_close(&(struct call){.slot = &slots[i]});
}

static void on_terminate(int number)
{
    (void)number;
    tier->vitals.stopping = true;
}

int main(int argc, char **argv)
{
    struct error error = {.code = ERROR_INVALID, .message = "usage: s3_driver CONFIG"};

    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK)
        return 1;
    struct config *config = config_new();

    if (argc == 2 && config_read(config, argv[1], &error) == 0 && config->tier_count > 0)
        tier = s3_tier_new(&config->tiers[config->tier_count - 1], &error);
    config_free(config);
    if (!tier) {
        fprintf(stderr, "%s\n", error.message);
        return 2;
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGTERM, on_terminate);
    serve();
    tier->ops->destroy(tier);
    curl_global_cleanup();
    return 0;
}
