/* A tier in an S3 bucket. docs/s3.md describes what it stores, and the races that remain. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/names.h"
#include "common/base/random.h"
#include "common/base/thread.h"
#include "tiers/s3/keys.h"
#include "tiers/s3/note.h"

#define PROBE_BYTES (4 << 20)
#define LATENCY_PROBES 3
#define MAX_WARNINGS 20 /* in one listing */

static int s3_attach(struct tier *base, struct marker *marker, struct error *error)
{
    struct s3_tier *tier = s3_tier_of(base);

    if (s3_read_marker(tier, marker, error) < 0 || s3_keys_learn(tier, error) < 0)
        return -1;
    mutex_lock(&tier->lock);
    tier->attached = true;
    tier->marker = *marker;
    mutex_unlock(&tier->lock);
    s3_client_set_online(tier->client);
    return 0;
}

static int s3_mark(struct tier *base, const struct marker *marker, struct error *error)
{
    struct s3_tier *tier = s3_tier_of(base);
    struct buffer text = {0}, found = {0};
    int result = s3_get(tier, S3_MARKER_KEY, &found, error);

    marker_format(marker, &text);
    if (result < 0 && error->code == ERROR_NOT_FOUND &&
        (s3_put(tier, S3_MARKER_KEY, &text, false, error) == 0 || error->code == ERROR_CHANGED))
        result = s3_get(tier, S3_MARKER_KEY, &found, error);
    if (result == 0 && strcmp(buffer_text(&found), buffer_text(&text)) != 0)
        result = error_set(error, ERROR_EXISTS,
                           "the bucket already has the marker of another tier; use another prefix");
    buffer_free(&text);
    buffer_free(&found);
    return result;
}

/* Requests cost money, so this reports only what others have found out. */
static int s3_check(struct tier *base, uint64_t *total, uint64_t *available, struct error *error)
{
    struct s3_tier *tier = s3_tier_of(base);

    *total = *available = SIZE_UNKNOWN;
    s3_client_refresh_keys(tier->client);
    return s3_client_check(tier->client, error);
}

static void s3_probe(struct tier *base, enum probe kind, bool thorough)
{
    struct s3_request request = {.method = "HEAD", .key = S3_MARKER_KEY};
    struct error ignored; /* a refusal is an answer too */

    if (kind == PROBE_READS && thorough)
        s3_send(s3_tier_of(base)->client, &request, &ignored);
    s3_request_free(&request);
}

static int time_get(struct s3_tier *tier, const char *key, double *seconds, struct error *error)
{
    struct s3_request request = {.method = "GET", .key = key};
    double began = clock_steady();
    int result = s3_send(tier->client, &request, error);

    *seconds = MIN_OF(*seconds, clock_steady() - began);
    s3_request_free(&request);
    return result;
}

static int put_probe(struct s3_tier *tier, const char *key, struct error *error)
{
    struct random random = {0};
    struct buffer noise = {0};

    while (noise.length < PROBE_BYTES)
        buffer_add_u64(&noise, random_next(&random));
    int result = s3_put(tier, key, &noise, true, error);

    buffer_free(&noise);
    return result;
}

static int s3_measure(struct tier *base, double *latency, double *bandwidth, struct error *error)
{
    struct s3_tier *tier = s3_tier_of(base);
    /* The probe is the sidecar of an object that never comes, so it is cleared like one. */
    struct s3_note note = {.key = {PRIVATE_FOLDER "/probe"}, .has_sidecar = true};
    double quickest = HUGE_VAL, whole = HUGE_VAL;

    for (int i = 0; i < LATENCY_PROBES; i++) {
        if (time_get(tier, S3_MARKER_KEY, &quickest, error) < 0)
            return -1;
    }
    if (s3_id_new(&note.id, note.key.text, error) < 0)
        return -1;
    struct s3_key probe = s3_sidecar_key(&note.id);
    bool measured = s3_note_open(tier, &note, error) == 0 &&
                    put_probe(tier, probe.text, error) == 0 &&
                    time_get(tier, probe.text, &whole, error) == 0;

    s3_note_close(tier, &note);
    if (!measured)
        return -1;
    *latency = quickest;
    *bandwidth = PROBE_BYTES / MAX_OF(whole - quickest, whole / 10);
    return 0;
}

struct listing {
    struct s3_tier *tier;
    tier_visitor *visit;
    void *context;
    struct buffer path;
    size_t skipped, respelled;
    uint64_t quarantined_files, quarantined_bytes;
};

/* A folder's marker is an empty object whose key ends in a slash, as other tools make them. */
static int list_marker(struct listing *listing, const char *key, struct error *error)
{
    char *bare = xstrndup(key, strlen(key) - 1);
    struct error ignored; /* it holds no bytes, so nothing is missed */
    int found = s3_key_to_path(bare, &listing->path, &ignored);

    free(bare);
    return found > 0 ? listing->visit(listing->context, listing->path.data, NULL, error) : 0;
}

static int skip(struct listing *listing, const struct s3_entry *entry, const char *reason)
{
    if (listing->skipped++ < MAX_WARNINGS)
        log_warning("tier %s: skipping the object %s: %s", listing->tier->base.name, entry->key,
                    reason);
    return 0;
}

static int list_apart(struct listing *listing, const struct s3_entry *entry, struct error *error)
{
    struct stored stored = s3_stored(entry->size, entry->etag, entry->modified);
    struct buffer *path = &listing->path;
    bool is_marker = path->data[path->length - 1] == '/';
    struct error reason;

    s3_note_apart(listing->tier, path->data, true);
    buffer_truncate(path, path->length - is_marker);
    if (path_check(path->data, &reason) < 0)
        return skip(listing, entry, reason.message);
    return listing->visit(listing->context, path->data, is_marker ? NULL : &stored, error);
}

/* Another program may have written the usual key of a path whose object is apart. */
static int list_usual(struct listing *listing, const char *key, const struct s3_entry *entry,
                      struct error *error)
{
    struct stored stored = s3_stored(entry->size, entry->etag, entry->modified);
    const char *path = listing->path.data;
    struct s3_object object;
    struct s3_key own;

    if (s3_may_be_apart(listing->tier, path)) {
        if (s3_find(listing->tier, path, &own, &object, error) < 0)
            return error->code == ERROR_NOT_FOUND ? 0 : -1;
        if (strcmp(own.text, key) != 0)
            return skip(listing, entry, "its path has an object in " S3_APART_FOLDER);
    }
    return listing->visit(listing->context, path, &stored, error);
}

static int list_key(void *context, const char *key, const struct s3_entry *entry,
                    struct error *error)
{
    struct listing *listing = context;
    struct s3_key written;
    struct error reason;

    if (entry->garbled)
        return skip(listing, entry, "the key cannot be decoded");
    if (*key && key[strlen(key) - 1] == '/')
        return list_marker(listing, key, error);
    if (s3_apart_key_to_path(key, &listing->path))
        return list_apart(listing, entry, error);
    if (strncmp(key, S3_QUARANTINE_FOLDER, strlen(S3_QUARANTINE_FOLDER)) == 0) {
        listing->quarantined_files++;
        listing->quarantined_bytes += entry->size;
    }
    if (snprintf(written.text, sizeof written.text, "%s", key) > S3_MAX_KEY)
        return skip(listing, entry, "the key is too long");

    int respelled = s3_restore_spelling(listing->tier, &written, error);

    if (respelled < 0)
        return -1;
    listing->respelled += (size_t)respelled;

    int found = s3_key_to_path(written.text, &listing->path, &reason);

    if (found < 0)
        return skip(listing, entry, reason.message);
    return found ? list_usual(listing, written.text, entry, error) : 0;
}

static int s3_list_files(struct tier *base, tier_visitor *visit, void *context, struct error *error)
{
    struct listing listing = {.tier = s3_tier_of(base), .visit = visit, .context = context};
    int result = s3_list(s3_tier_of(base), "", list_key, &listing, error);

    if (result == 0) {
        base->quarantined_files = listing.quarantined_files;
        base->quarantined_bytes = listing.quarantined_bytes;
        if (!listing.respelled && listing.tier->spelling == S3_SPELLING_IN_DOUBT)
            listing.tier->spelling = S3_SPELLING_CHECKED;
    }
    if (listing.skipped > MAX_WARNINGS)
        log_warning("tier %s: skipped %zu objects in all", base->name, listing.skipped);
    buffer_free(&listing.path);
    return result < 0 ? -1 : s3_confirm_marker(s3_tier_of(base), error);
}

static int s3_stat_file(struct tier *base, const char *path, struct stored *stored,
                        struct error *error)
{
    struct s3_key key;
    struct s3_object object;

    if (s3_stat(s3_tier_of(base), path, &key, &object, error) < 0)
        return -1;
    *stored = object.stored;
    return 0;
}

static int remove_object(struct s3_tier *tier, const char *path, struct version version,
                         struct error *error)
{
    struct s3_key key;
    struct s3_object object;
    struct s3_note note;

    if (s3_find(tier, path, &key, &object, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;
    if (!version_equal(object.stored.version, version))
        return error_set(error, ERROR_CHANGED, "%s has changed in the bucket, and stays", path);
    int result = s3_note_open_for(tier, &note, &key, &object, error);

    /* A full bucket takes no note, and must be relieved. At worst a crash leaves the sidecar. */
    if (result == 0 || error->code == ERROR_NO_SPACE)
        result = s3_delete(tier, key.text, object.etag, error);
    s3_note_close(tier, &note);
    if (result == 0)
        s3_note_apart(tier, path, false);
    return result;
}

static int s3_remove(struct tier *base, const char *path, struct version version, unsigned moved,
                     struct error *error)
{
    struct s3_claim claim;

    (void)moved; /* a bucket has no folders to keep or prune */
    s3_claim(s3_tier_of(base), &claim, path);
    int result = remove_object(s3_tier_of(base), path, version, error);

    s3_release(s3_tier_of(base), &claim);
    return result;
}

static int make_marker(struct s3_tier *tier, const char *marker, struct error *error)
{
    struct s3_key key;

    if (s3_choose_key(tier, marker, true, &key, error) < 0)
        return -1;
    if (s3_key_is_apart(&key))
        s3_note_apart(tier, marker, true);
    return s3_put(tier, key.text, &(struct buffer){0}, true, error);
}

static int act_on_marker(struct s3_tier *tier, const char *marker, enum folder_action action,
                         struct error *error)
{
    struct s3_key key;
    struct s3_object object;

    if (s3_find(tier, marker, &key, &object, error) == 0)
        return action != FOLDER_REMOVE || object.stored.version.size
                   ? 0
                   : s3_delete(tier, key.text, object.etag, error);
    if (error->code != ERROR_NOT_FOUND || action == FOLDER_FIND)
        return -1;
    return action == FOLDER_MAKE ? make_marker(tier, marker, error) : 0;
}

static int s3_folder(struct tier *base, const char *path, enum folder_action action,
                     struct error *error)
{
    char *marker = xasprintf("%s/", path);
    struct s3_claim claim;

    s3_claim(s3_tier_of(base), &claim, marker);
    int result = act_on_marker(s3_tier_of(base), marker, action, error);

    s3_release(s3_tier_of(base), &claim);
    free(marker);
    return result;
}

/* True if a browser shows it without running scripts as the bucket's origin. */
static bool is_inert(const char *content_type)
{
    static const char *const inert[] = {"image/",     "audio/",           "video/",
                                        "text/plain", "application/json", "application/pdf"};

    if (strcasestr(content_type, "xml") || strchr(content_type, ','))
        return false;
    for (size_t i = 0; i < COUNT_OF(inert); i++) {
        if (strncasecmp(content_type, inert[i], strlen(inert[i])) == 0)
            return true;
    }
    return false;
}

static bool s3_presign_file(struct tier *base, const char *path, const char *content_type,
                            unsigned lifetime, struct buffer *url)
{
    struct s3_tier *tier = s3_tier_of(base);
    struct s3_fields query = {0};
    struct s3_key key;
    struct error error;

    if (!tier->presign || lifetime > SIGV4_MAX_LIFETIME || s3_may_be_apart(tier, path) ||
        s3_key_from_path(s3_client_address(tier->client), path, &key, &error) < 0)
        return false;
    s3_fields_add(&query, "response-content-type", "%s", content_type);
    /* S3 cannot be made to send a content security policy, but it can force a download. */
    if (!is_inert(content_type))
        s3_fields_add(&query, "response-content-disposition", "attachment");
    s3_presign(tier->client, key.text, &query, lifetime, url);
    s3_fields_free(&query);
    return true;
}

static void s3_destroy(struct tier *base)
{
    struct s3_tier *tier = s3_tier_of(base);

    s3_client_free(tier->client);
    names_free(tier->apart);
    names_free(tier->clear_folders);
    pthread_cond_destroy(&tier->looked);
    pthread_cond_destroy(&tier->released);
    mutex_destroy(&tier->lock);
    free(tier->storage_class);
    free(base->name);
    free(tier);
}

static const struct tier_ops s3_ops = {
    .attach = s3_attach,
    .mark = s3_mark,
    .check = s3_check,
    .probe = s3_probe,
    .measure = s3_measure,
    .list = s3_list_files,
    .stat = s3_stat_file,
    .open = s3_open,
    .stage = s3_stage,
    .clone = s3_clone,
    .folder = s3_folder,
    .remove = s3_remove,
    .quarantine = s3_quarantine,
    .list_quarantine = s3_list_quarantine,
    .sweep = s3_sweep,
    .presign = s3_presign_file,
    .destroy = s3_destroy,
};

struct tier *s3_tier_new(const struct tier_config *config, struct error *error)
{
    struct s3_tier *tier = xcalloc(1, sizeof *tier);

    tier->client = s3_client_new(config, &tier->base, error);
    if (!tier->client) {
        free(tier);
        return NULL;
    }
    tier->base.ops = &s3_ops;
    tier->base.name = xstrdup(config->name);
    tier->base.wants_checksum_first = true; /* it saves a large object its sidecar */
    tier->storage_class = config->storage_class ? xstrdup(config->storage_class) : NULL;
    tier->part_size = config->part_size;
    tier->presign = config->presign;
    mutex_init(&tier->lock, LOCK_LEAF);
    condition_init(&tier->looked);
    condition_init(&tier->released);
    tier->apart = names_new();
    tier->clear_folders = names_new();
    return &tier->base;
}
