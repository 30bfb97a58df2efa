/* S3 cannot rename, so a file is quarantined by a copy within the server, and then deleted. */
#include <stdio.h>
#include <string.h>

#include "common/base/escape.h"
#include "tiers/s3/keys.h"
#include "tiers/s3/multipart.h"

struct copy {
    struct s3_tier *tier;
    struct s3_key source;
    struct s3_object object;
    struct s3_multipart upload; /* its note holds the target's key */
};

/* A random folder, so that nothing is replaced. A path too long for it keeps only its name. */
static int choose_target(struct copy *copy, const char *path, struct error *error)
{
    struct s3_note *note = &copy->upload.note;
    size_t room = S3_MAX_KEY - strlen(s3_client_address(copy->tier->client)->prefix);
    struct buffer key = {0};

    if (s3_id_new(&note->id, copy->source.text, error) < 0)
        return -1;
    buffer_printf(&key, S3_QUARANTINE_FOLDER "%s/", note->id.text);
    if (key.length + strlen(copy->source.text) > room)
        path = path_name(path);
    if (utf8_valid(path))
        buffer_add_text(&key, path);
    else
        escape_url(&key, path, true);
    snprintf(note->key.text, sizeof note->key.text, "%s", key.data);
    buffer_free(&key);
    return 0;
}

static int copy_whole(struct copy *copy, struct error *error)
{
    struct s3_request request = {
        .method = "PUT", .key = copy->upload.note.key.text, .has_result = true};

    s3_name_source(copy->tier, copy->source.text, copy->object.etag, &request.headers);
    int result = s3_send(copy->tier->client, &request, error);

    s3_request_free(&request);
    return result;
}

static int copy_in_parts(struct copy *copy, struct error *error)
{
    struct s3_fields headers = {0};

    s3_object_format(&copy->object, &headers);
    int result = s3_multipart_begin(copy->tier, &copy->upload, &headers, error);

    s3_fields_free(&headers);
    if (result == 0)
        result = s3_multipart_copy(copy->tier, &copy->upload, &copy->source, &copy->object, error);
    return result < 0 ? -1 : s3_multipart_complete(copy->tier, &copy->upload, true, error);
}

static int make_copy(struct copy *copy, struct error *error)
{
    uint64_t size = copy->object.stored.version.size;
    int result = (size <= s3_copy_step(copy->tier, size) ? copy_whole : copy_in_parts)(copy, error);
    struct s3_object made;
    struct error looking;

    if (result < 0 && error->code == ERROR_OFFLINE)
        return -1;
    /* The key is new, so whatever is there is the copy, even if a retry has failed. */
    if (s3_head(copy->tier, copy->upload.note.key.text, &made, &looking) < 0) {
        if (result == 0)
            error_set(error, looking.code == ERROR_OFFLINE ? ERROR_OFFLINE : ERROR_IO,
                      "cannot find the copy just made: %s", looking.message);
        return -1;
    }
    if (made.stored.version.size != size)
        return error_set(error, ERROR_IO, "the server made a copy of another size");
    return 0;
}

int s3_quarantine(struct tier *base, const char *path, struct buffer *where, struct error *error)
{
    struct copy copy = {.tier = s3_tier_of(base)};
    struct s3_object now;

    if (s3_find(copy.tier, path, &copy.source, &copy.object, error) < 0 ||
        choose_target(&copy, path, error) < 0)
        return -1;
    int result = make_copy(&copy, error);

    s3_multipart_close(copy.tier, &copy.upload);
    /* A copy can take minutes, and not every server heeds If-Match on a delete. */
    if (result < 0 || s3_head(copy.tier, copy.source.text, &now, error) < 0)
        return -1;
    if (!version_equal(now.stored.version, copy.object.stored.version))
        return error_set(error, ERROR_CHANGED, "%s changed while it was being quarantined", path);
    /* A sidecar stays, for the copy has the same id. */
    if (s3_delete(copy.tier, copy.source.text, copy.object.etag, error) < 0)
        return -1;
    s3_note_apart(copy.tier, path, false);
    base->quarantined_files++;
    base->quarantined_bytes += now.stored.version.size;
    buffer_add_text(where, copy.upload.note.key.text);
    return 0;
}

struct tally {
    uint64_t files, bytes;
    struct buffer *paths;
};

static int count_key(void *context, const char *key, const struct s3_entry *entry,
                     struct error *error)
{
    struct tally *tally = context;

    (void)error;
    if (path_within(key, QUARANTINE_FOLDER) && key[strlen(key) - 1] != '/') {
        tally->files++;
        tally->bytes += entry->size;
        if (tally->paths)
            buffer_add_string(tally->paths, key);
    }
    return 0;
}

int s3_list_quarantine(struct tier *base, struct buffer *paths, struct error *error)
{
    struct tally tally = {.paths = paths};

    if (s3_list(s3_tier_of(base), S3_QUARANTINE_FOLDER, count_key, &tally, error) < 0)
        return -1;
    base->quarantined_files = tally.files;
    base->quarantined_bytes = tally.bytes;
    return 0;
}
