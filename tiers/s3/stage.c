/*
 * Writes a file. One that fits in a part is held back and sent by publish, in one PUT. A larger
 * one goes up in parts, which publish joins. Either way no reader sees it before.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tiers/s3/keys.h"
#include "tiers/s3/multipart.h"

struct s3_stage {
    struct stage base;
    struct s3_tier *tier;
    const struct stage_plan *plan;
    struct s3_object object;  /* as it will be; its size is what has been written so far */
    struct buffer attributes; /* encoded */
    struct spool *part;
    struct s3_multipart upload; /* its note also serves a single PUT that has a sidecar */
    bool in_parts;
    bool misplaced;           /* its key has turned out to be the wrong one */
    double sealed_at;         /* on the steady clock */
    struct s3_key source_key; /* of a clone; otherwise empty */
    struct s3_object source;
    struct error failure; /* of a write, after which bytes are missing */
};

static void add_headers(const struct s3_stage *stage, struct s3_fields *headers)
{
    const struct path_attrs *path_attrs = stage->plan->path_attrs;

    s3_object_format(&stage->object, headers);
    if (path_attrs && path_attrs->file.known) { /* for people and other tools; never read back */
        s3_fields_add(headers, "x-amz-meta-uid", "%" PRIu32, path_attrs->file.uid);
        s3_fields_add(headers, "x-amz-meta-gid", "%" PRIu32, path_attrs->file.gid);
        s3_fields_add(headers, "x-amz-meta-mode", "%#" PRIo32, path_attrs->file.mode);
    }
    if (stage->tier->storage_class)
        s3_fields_add(headers, "x-amz-storage-class", "%s", stage->tier->storage_class);
}

static int begin_parts(struct s3_stage *stage, struct error *error)
{
    struct s3_fields headers = {0};

    stage->in_parts = true;
    stage->object.checksum_in_sidecar = !checksum_known(stage->object.stored.checksum);
    stage->upload.note.has_sidecar = s3_object_has_sidecar(&stage->object);
    add_headers(stage, &headers);
    int result = s3_multipart_begin(stage->tier, &stage->upload, &headers, error);

    s3_fields_free(&headers);
    return result;
}

static int send_part(struct s3_stage *stage, struct error *error)
{
    struct spool *full = stage->part;

    if (!stage->in_parts && begin_parts(stage, error) < 0)
        return -1;
    stage->part = s3_part_body(stage->tier);
    return s3_multipart_add(stage->tier, &stage->upload, full, error);
}

static int append(struct s3_stage *stage, const char *data, size_t length, struct error *error)
{
    uint64_t *written = &stage->object.stored.version.size, planned = stage->plan->size;

    if (planned == SIZE_UNKNOWN && *written + length > S3_MAX_UNSIZED_OBJECT)
        return error_set(error, ERROR_REFUSED,
                         "an upload of unknown size may reach 4 TiB; give its size beforehand");
    if (*written + length > planned)
        return error_set(error, ERROR_CHANGED, "the file is larger than was announced");
    while (length > 0) {
        uint64_t room = s3_part_size(stage->tier->part_size, planned, stage->upload.parts) -
                        spool_length(stage->part);
        size_t piece = MIN_OF(length, room);

        /* A full part waits for one more byte, so that the last part is never empty. */
        if ((room ? spool_add(stage->part, data, piece, error) : send_part(stage, error)) < 0)
            return -1;
        data += piece;
        length -= piece;
        *written += piece;
    }
    return 0;
}

static int stage_write(struct stage *base, const void *data, size_t length, struct error *error)
{
    struct s3_stage *stage = (struct s3_stage *)base;

    if (stage->failure.code != ERROR_NONE) {
        *error = stage->failure;
        return -1;
    }
    if (append(stage, data, length, error) == 0)
        return 0;
    stage->failure = *error;
    return -1;
}

static int write_sidecar(struct s3_stage *stage, struct error *error)
{
    struct buffer data = {0};

    stage->upload.note.has_sidecar = true;
    if (s3_note_open(stage->tier, &stage->upload.note, error) < 0)
        return -1;
    s3_sidecar_encode(stage->object.stored.checksum, &stage->attributes, &data);
    int result = s3_put(stage->tier, s3_sidecar_key(&stage->object.id).text, &data, true, error);

    buffer_free(&data);
    return result;
}

static int stage_seal(struct stage *base, struct checksum checksum, struct error *error)
{
    struct s3_stage *stage = (struct s3_stage *)base;
    const struct stage_plan *plan = stage->plan;

    if (stage->failure.code != ERROR_NONE) {
        *error = stage->failure;
        return -1;
    }
    if (plan->size != SIZE_UNKNOWN && plan->size != stage->object.stored.version.size)
        return error_set(error, ERROR_CHANGED, "the file is smaller than was announced");
    if (checksum_known(plan->checksum) && !checksum_equal(plan->checksum, checksum))
        return error_set(error, ERROR_CHANGED, "the bytes do not have the announced checksum");
    stage->object.stored.checksum = checksum;
    stage->sealed_at = clock_steady();
    if (stage->in_parts &&
        (send_part(stage, error) < 0 || s3_multipart_flush(&stage->upload, error) < 0)) {
        stage->failure = *error;
        return -1;
    }
    return s3_object_has_sidecar(&stage->object) ? write_sidecar(stage, error) : 0;
}

static int commit(struct s3_stage *stage, bool replace, struct error *error)
{
    if (stage->in_parts)
        return s3_multipart_complete(stage->tier, &stage->upload, replace, error);
    struct s3_request request = {
        .method = "PUT", .key = stage->upload.note.key.text, .body = stage->part};

    if (*stage->source_key.text) {
        request.body = NULL;
        request.has_result = true;
        s3_name_source(stage->tier, stage->source_key.text, stage->source.etag, &request.headers);
        s3_fields_add(&request.headers, "x-amz-metadata-directive", "REPLACE");
    }
    add_headers(stage, &request.headers);
    s3_request_set_replace(&request, replace);
    int result = s3_send(stage->tier->client, &request, error);

    s3_request_free(&request);
    return result;
}

static int name_taken(const struct s3_stage *stage, struct error *error)
{
    return error_set(error, ERROR_EXISTS, "the bucket already has %s", stage->plan->path);
}

/* Says that the object needs another key than was chosen for it. */
static int key_is_unfit(struct s3_stage *stage, struct error *error)
{
    s3_note_apart(stage->tier, stage->plan->path, true);
    stage->misplaced = true;
    return error_set(error, ERROR_BUSY, "the bucket needs another key for %s; try again",
                     stage->plan->path);
}

/*
 * The object decides, not the answer: a retry fails where a first try worked unheard, and Ceph
 * completes an upload without saying what its ETag is.
 */
static int commit_and_confirm(struct s3_stage *stage, bool replace, struct stored *stored,
                              struct error *error)
{
    struct s3_object found = {0};
    struct error looking;
    int result = commit(stage, replace, error);

    if (result < 0 && error->code == ERROR_OFFLINE)
        return -1;
    if (s3_head(stage->tier, stage->upload.note.key.text, &found, &looking) < 0 &&
        looking.code != ERROR_NOT_FOUND) {
        if (result == 0 || looking.code == ERROR_OFFLINE)
            *error = looking;
        return -1;
    }
    if (strcmp(found.id.text, stage->object.id.text) != 0) {
        if (result == 0)
            return error_set(error, ERROR_CHANGED,
                             "the object was replaced as soon as it was written, or the server "
                             "does not keep metadata");
        if (error->code == ERROR_EXISTS)
            return key_is_unfit(stage, error);
        return error->code == ERROR_CHANGED ? name_taken(stage, error) : -1;
    }
    *stage->upload.note.upload_id = '\0';
    if (found.stored.version.size != stage->object.stored.version.size)
        return error_set(error, ERROR_CORRUPT, "the bucket kept %" PRIu64 " bytes of %" PRIu64,
                         found.stored.version.size, stage->object.stored.version.size);
    *stored = found.stored;
    stored->checksum = stage->object.stored.checksum;
    return 0;
}

/* Returns 1 if the path has an object at the stage's key, 0 if it has none at all, or -1. */
static int look_before_writing(struct s3_stage *stage, struct s3_object *old, struct error *error)
{
    struct s3_tier *tier = stage->tier;
    const char *key = stage->upload.note.key.text;
    struct s3_key found;

    if (s3_may_be_apart(tier, stage->plan->path)) {
        if (s3_find(tier, stage->plan->path, &found, old, error) == 0)
            return strcmp(found.text, key) == 0 ? 1 : key_is_unfit(stage, error);
        if (error->code != ERROR_NOT_FOUND)
            return -1;
        *old = (struct s3_object){0};
        return s3_key_is_apart(&stage->upload.note.key) ? 0 : key_is_unfit(stage, error);
    }
    if (s3_look_since(tier, key, stage->sealed_at, old, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;

    int anothers = s3_is_anothers(tier, key, old, error);

    if (anothers < 0)
        return -1;
    return anothers ? key_is_unfit(stage, error) : 1;
}

static int publish(struct s3_stage *stage, bool replace, struct stored *stored, struct error *error)
{
    struct s3_note *note = &stage->upload.note, displaced;
    struct s3_object old = {0};

    if (s3_key_is_apart(&stage->upload.note.key))
        s3_note_apart(stage->tier, stage->plan->path, true);

    /* Not every server heeds If-None-Match, so look first. */
    int taken = look_before_writing(stage, &old, error);

    if (taken < 0)
        return -1;
    if (taken && !replace)
        return name_taken(stage, error);
    int result = s3_note_open_for(stage->tier, &displaced, &note->key, &old, error);

    if (result == 0)
        result = commit_and_confirm(stage, replace, stored, error);
    if (result == 0)
        note->has_sidecar = false; /* no longer in doubt */
    else if (error->code == ERROR_OFFLINE)
        s3_note_leave(stage->tier, note);
    s3_note_close(stage->tier, &displaced);
    return result;
}

static int take_key(struct s3_stage *stage, struct error *error)
{
    struct s3_note *note = &stage->upload.note;
    bool is_large = stage->plan->size > stage->tier->part_size;

    if (s3_choose_key(stage->tier, stage->plan->path, is_large, &note->key, error) < 0 ||
        s3_id_new(&note->id, note->key.text, error) < 0)
        return -1;
    stage->object.id = note->id;
    return 0;
}

/* Parts are bound to their key, so only what goes in one request can change it at the end. */
static int publish_elsewhere(struct s3_stage *stage, bool replace, struct stored *stored,
                             struct error *error)
{
    s3_note_close(stage->tier, &stage->upload.note);
    if (take_key(stage, error) < 0 ||
        (s3_object_has_sidecar(&stage->object) && write_sidecar(stage, error) < 0))
        return -1;
    return publish(stage, replace, stored, error);
}

static int stage_publish(struct stage *base, bool replace, struct stored *stored,
                         struct error *error)
{
    struct s3_stage *stage = (struct s3_stage *)base;
    struct s3_claim claim;

    s3_claim(stage->tier, &claim, stage->plan->path);
    int result = publish(stage, replace, stored, error);

    if (result < 0 && stage->misplaced && !stage->in_parts)
        result = publish_elsewhere(stage, replace, stored, error);
    s3_release(stage->tier, &claim);
    if (result == 0)
        s3_note_written(stage->tier, stage->plan->path);
    return result;
}

static void stage_close(struct stage *base)
{
    struct s3_stage *stage = (struct s3_stage *)base;

    spool_free(stage->part);
    s3_multipart_close(stage->tier, &stage->upload);
    buffer_free(&stage->attributes);
    free(stage);
}

static int prepare(struct s3_stage *stage, struct error *error)
{
    const struct stage_plan *plan = stage->plan;

    if (plan->size != SIZE_UNKNOWN && plan->size > S3_MAX_OBJECT)
        return error_set(error, ERROR_REFUSED, "the file is over 5 TiB, the limit for an object");
    if (take_key(stage, error) < 0)
        return -1;
    if (plan->path_attrs)
        s3_path_attrs_encode(plan->path_attrs, plan->path, &stage->attributes);
    if (stage->attributes.length > S3_MAX_ATTRIBUTES)
        return error_set(error, ERROR_REFUSED,
                         "the extended attributes of the file and its folders are over 1 MiB");
    stage->object.stored.checksum = plan->checksum;
    stage->object.stored.mtime =
        plan->path_attrs ? plan->path_attrs->file.mtime : clock_wall_nanos();
    s3_object_set_attributes(&stage->object, &stage->attributes);
    return 0;
}

struct stage *s3_stage(struct tier *base, const struct stage_plan *plan, struct error *error)
{
    static const struct stage_ops ops = {
        .write = stage_write, .seal = stage_seal, .publish = stage_publish, .close = stage_close};

    if (plan->faithful && plan->path_attrs && clock_is_clamped(plan->path_attrs->file.mtime)) {
        attributes_refuse_far_mtime(error);
        return NULL;
    }

    struct s3_stage *stage = xcalloc(1, sizeof *stage);

    stage->base.ops = &ops;
    stage->tier = s3_tier_of(base);
    stage->plan = plan;
    stage->sealed_at = clock_steady(); /* for a clone */
    stage->part = plan->size != SIZE_UNKNOWN && plan->size > stage->tier->part_size
                      ? s3_part_body(stage->tier)
                      : spool_new();
    if (prepare(stage, error) == 0)
        return &stage->base;
    stage_close(&stage->base);
    return NULL;
}

static int take_from(struct s3_stage *stage, const char *from, struct version version,
                     struct error *error)
{
    struct s3_tier *tier = stage->tier;

    if (s3_find(tier, from, &stage->source_key, &stage->source, error) < 0)
        return -1;
    if (!version_equal(stage->source.stored.version, version))
        return error_set(error, ERROR_CHANGED, "%s has changed in the bucket", from);
    stage->object.stored.version.size = version.size;
    if (version.size > s3_copy_step(tier, version.size) &&
        (begin_parts(stage, error) < 0 ||
         s3_multipart_copy(tier, &stage->upload, &stage->source_key, &stage->source, error) < 0))
        return -1;
    return s3_object_has_sidecar(&stage->object) ? write_sidecar(stage, error) : 0;
}

/* The server copies the bytes. The metadata is made afresh, as it is bound to the key. */
struct stage *s3_clone(struct tier *base, const char *from, struct version version,
                       const struct stage_plan *plan, struct error *error)
{
    struct stage *stage = s3_stage(base, plan, error);

    if (!stage || take_from((struct s3_stage *)stage, from, version, error) == 0)
        return stage;
    stage_close(stage);
    return NULL;
}
