#include "tiers/s3/note.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"

static struct s3_key note_key(const struct s3_note *note)
{
    struct s3_key key;

    snprintf(key.text, sizeof key.text, S3_NOTE_FOLDER "%s", note->id.text);
    return key;
}

bool s3_note_parse(const char *text, struct s3_note *note)
{
    json_t *root = json_loads(text, 0, NULL);
    const char *key = "", *upload = "";
    int sidecar = 0, beginning = 0;
    bool valid = json_unpack(root, "{s:s, s:s, s:b, s?b}", "key", &key, "upload", &upload,
                             "sidecar", &sidecar, "beginning", &beginning) == 0 &&
                 *key && strlen(key) < sizeof note->key.text &&
                 strlen(upload) < sizeof note->upload_id;

    if (valid) {
        snprintf(note->key.text, sizeof note->key.text, "%s", key);
        snprintf(note->upload_id, sizeof note->upload_id, "%s", upload);
        note->has_sidecar = sidecar;
        note->beginning = beginning;
    }
    json_decref(root);
    return valid;
}

int s3_note_open(struct s3_tier *tier, struct s3_note *note, struct error *error)
{
    if (note->open)
        return 0;
    mutex_lock(&tier->lock);
    note->open = true;
    note->next = tier->open_notes;
    tier->open_notes = note;
    mutex_unlock(&tier->lock);

    return s3_note_write(tier, note, error);
}

int s3_note_write(struct s3_tier *tier, const struct s3_note *note, struct error *error)
{
    json_t *root =
        must(json_pack("{s:s, s:s, s:b, s:b}", "key", note->key.text, "upload", note->upload_id,
                       "sidecar", note->has_sidecar, "beginning", note->beginning));
    char *line = must(json_dumps(root, 0));
    struct buffer text = {0};

    buffer_printf(&text, "%s\n", line);
    int result = s3_put(tier, note_key(note).text, &text, true, error);

    buffer_free(&text);
    free(line);
    json_decref(root);
    return result;
}

int s3_note_open_for(struct s3_tier *tier, struct s3_note *note, const struct s3_key *key,
                     const struct s3_object *object, struct error *error)
{
    *note = (struct s3_note){.id = object->id, .key = *key, .has_sidecar = true};
    if (!s3_object_has_sidecar(object) || !s3_id_made_for(&object->id, key->text))
        return 0;
    return s3_note_open(tier, note, error);
}

static int abort_upload(struct s3_tier *tier, const struct s3_note *note, const char *upload_id,
                        struct error *error)
{
    struct s3_request request = {.method = "DELETE", .key = note->key.text};

    s3_fields_add(&request.query, "uploadId", "%s", upload_id);
    int result = s3_send(tier->client, &request, error);

    s3_request_free(&request);
    return result < 0 && error->code != ERROR_NOT_FOUND ? -1 : 0;
}

/* Sends and frees the request, and gathers the elements at `path` of its answer. */
static int ask_for_values(struct s3_tier *tier, struct s3_request *request, const char *path,
                          struct buffer *values, struct error *error)
{
    const struct buffer *body = &request->response.body;
    int result = s3_send(tier->client, request, error);

    if (result == 0)
        result = s3_parse_values(buffer_text(body), body->length, path, values, error);
    s3_request_free(request);
    return result;
}

static int abort_if_empty(struct s3_tier *tier, const struct s3_note *note, const char *upload_id,
                          struct error *error)
{
    struct s3_request request = {.method = "GET", .key = note->key.text};
    struct buffer parts = {0};

    s3_fields_add(&request.query, "uploadId", "%s", upload_id);
    s3_fields_add(&request.query, "max-parts", "%d", 1);
    int result = ask_for_values(tier, &request, "/ListPartsResult/Part/PartNumber", &parts, error);
    bool empty = parts.length == 0;

    buffer_free(&parts);
    if (result < 0) /* not found: it is for a longer key with the same start */
        return error->code == ERROR_NOT_FOUND ? 0 : -1;
    return empty ? abort_upload(tier, note, upload_id, error) : 0;
}

static bool is_being_written(struct s3_tier *tier, const struct s3_note *note)
{
    mutex_lock(&tier->lock);
    const struct s3_note *other = tier->open_notes;

    while (other && (other == note || strcmp(other->key.text, note->key.text) != 0))
        other = other->next;
    mutex_unlock(&tier->lock);
    return other != NULL;
}

/* Without the right to list uploads they stay, which costs nothing, since they hold no bytes. */
static int abort_empty_uploads(struct s3_tier *tier, const struct s3_note *note,
                               struct error *error)
{
    struct s3_request request = {.method = "GET"};
    struct buffer ids = {0};

    s3_fields_add(&request.query, "uploads", "%s", "");
    s3_fields_add(&request.query, "prefix", "%s%s", s3_client_address(tier->client)->prefix,
                  note->key.text);
    int result =
        ask_for_values(tier, &request, "/ListMultipartUploadsResult/Upload/UploadId", &ids, error);

    if (result == 0 && is_being_written(tier, note))
        result = error_set(error, ERROR_BUSY, "%s is being uploaded again", note->key.text);
    for (struct cursor next = cursor_over(&ids); result == 0 && next.left;)
        result = abort_if_empty(tier, note, cursor_string(&next), error);
    buffer_free(&ids);
    return result < 0 && error->code != ERROR_REFUSED ? -1 : 0;
}

static int delete_unused_sidecar(struct s3_tier *tier, const struct s3_note *note,
                                 struct error *error)
{
    struct s3_object object = {0};

    if (s3_head(tier, note->key.text, &object, error) < 0 && error->code != ERROR_NOT_FOUND)
        return -1;
    if (strcmp(object.id.text, note->id.text) == 0)
        return 0;
    return s3_delete(tier, s3_sidecar_key(&note->id).text, "", error);
}

/* The upload goes first: once it is aborted, it cannot come to need the sidecar. */
static int settle(struct s3_tier *tier, const struct s3_note *note, struct error *error)
{
    if (*note->upload_id && abort_upload(tier, note, note->upload_id, error) < 0)
        return -1;
    if (note->beginning && abort_empty_uploads(tier, note, error) < 0)
        return -1;
    if (note->has_sidecar && delete_unused_sidecar(tier, note, error) < 0)
        return -1;
    return s3_delete(tier, note_key(note).text, "", error);
}

void s3_note_leave(struct s3_tier *tier, struct s3_note *note)
{
    mutex_lock(&tier->lock);
    for (struct s3_note **link = &tier->open_notes; *link; link = &(*link)->next) {
        if (*link == note) {
            *link = note->next;
            break;
        }
    }
    note->open = false;
    mutex_unlock(&tier->lock);
}

void s3_note_close(struct s3_tier *tier, struct s3_note *note)
{
    struct error error;

    if (!note->open)
        return;
    if (s3_client_check(tier->client, &error) < 0 || settle(tier, note, &error) < 0)
        log_info("tier %s: what %s left in the bucket will be cleared later: %s", tier->base.name,
                 note->key.text, error.message);
    s3_note_leave(tier, note);
}

static bool is_open(struct s3_tier *tier, const struct s3_id *id)
{
    mutex_lock(&tier->lock);
    const struct s3_note *note = tier->open_notes;

    while (note && strcmp(note->id.text, id->text) != 0)
        note = note->next;
    mutex_unlock(&tier->lock);
    return note != NULL;
}

struct sweep {
    struct s3_tier *tier;
    bool discard;
    uint64_t *count;
};

static int sweep_note(void *context, const char *key, const struct s3_entry *entry,
                      struct error *error)
{
    struct sweep *sweep = context;
    struct s3_note note = {0};
    struct buffer text = {0};

    (void)entry;
    if (!s3_id_parse(path_name(key), &note.id) || is_open(sweep->tier, &note.id))
        return 0;
    if (s3_get(sweep->tier, key, &text, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;
    bool valid = s3_note_parse(buffer_text(&text), &note);

    buffer_free(&text);
    if (!valid) {
        log_warning("tier %s: %s is not a note that tierd can read, and is left alone",
                    sweep->tier->base.name, key);
        return 0;
    }
    ++*sweep->count;
    return sweep->discard ? settle(sweep->tier, &note, error) : 0;
}

int s3_sweep(struct tier *base, bool discard, uint64_t *count, struct error *error)
{
    struct sweep sweep = {s3_tier_of(base), discard, count};

    return s3_list(sweep.tier, S3_NOTE_FOLDER, sweep_note, &sweep, error);
}
