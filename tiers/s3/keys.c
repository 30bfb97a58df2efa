#include "tiers/s3/keys.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/names.h"
#include "common/base/thread.h"

#define MOST_CLEAR_FOLDERS 10000
#define MOST_RESPELLED_SLASHES 12 /* each doubles the spellings to try */

static bool is_private(const char *key)
{
    return path_within(key, PRIVATE_FOLDER);
}

static bool set_has(struct s3_tier *tier, struct names *const *set, const char *name)
{
    mutex_lock(&tier->lock);
    bool found = names_find(*set, name) != NAME_NONE;

    mutex_unlock(&tier->lock);
    return found;
}

static void set_put(struct s3_tier *tier, struct names *const *set, const char *name, bool member)
{
    mutex_lock(&tier->lock);
    uint32_t id = member ? names_add(*set, name, NULL) : names_find(*set, name);

    if (!member && id != NAME_NONE)
        names_remove(*set, id);
    mutex_unlock(&tier->lock);
}

bool s3_may_be_apart(struct s3_tier *tier, const char *path)
{
    return set_has(tier, &tier->apart, path);
}

void s3_note_apart(struct s3_tier *tier, const char *path, bool apart)
{
    set_put(tier, &tier->apart, path, apart);
}

/* Returns 1 if the key leads to an object, 0 if not or if the server will not say, or -1. */
static int answers(struct s3_tier *tier, const char *key, struct s3_object *object,
                   struct error *error)
{
    if (s3_head(tier, key, object, error) == 0)
        return 1;
    return error->code == ERROR_OFFLINE ? -1 : 0;
}

static int note_listed(void *tier, const char *key, const struct s3_entry *entry,
                       struct error *error)
{
    struct buffer path = {0};

    (void)entry, (void)error;
    if (s3_apart_key_to_path(key, &path))
        s3_note_apart(tier, path.data, true);
    buffer_free(&path);
    return 0;
}

/* The marker is there, so other keys that lead to it or to its folder show what the server does. */
int s3_keys_learn(struct s3_tier *tier, struct error *error)
{
    struct s3_object object;
    int rewrites = answers(tier, PRIVATE_FOLDER "\\marker", &object, error);
    int folders = rewrites ? rewrites : answers(tier, PRIVATE_FOLDER "/", &object, error);
    int checked = rewrites > 0 ? answers(tier, S3_SPELLED_KEY, &object, error) : 1;

    if (folders < 0 || checked < 0)
        return -1;
    tier->rewrites_backslash = rewrites;
    tier->has_folders = folders;
    tier->spelling = checked ? S3_SPELLING_RECORDED : S3_SPELLING_IN_DOUBT;
    if (s3_list(tier, S3_APART_FOLDER, note_listed, tier, error) == 0)
        return 0;
    return error->code == ERROR_OFFLINE ? -1 : s3_client_set_offline(tier->client, error);
}

/* Turns slashes into backslashes, and back, until the id fits. False if it never does. */
static bool respell(struct s3_key *key, const struct s3_id *id)
{
    struct s3_key tried = *key;
    char *slashes[MOST_RESPELLED_SLASHES];
    size_t count = 0;

    for (size_t at = strlen(tried.text); at-- > 0 && count < COUNT_OF(slashes);) {
        if (tried.text[at] == '/' || tried.text[at] == '\\')
            slashes[count++] = &tried.text[at];
    }
    for (unsigned choice = 0; *id->text && choice < 1U << count; choice++) {
        for (size_t i = 0; i < count; i++)
            *slashes[i] = choice >> i & 1 ? '\\' : '/';
        if (s3_id_made_for(id, tried.text)) {
            *key = tried;
            return true;
        }
    }
    return false;
}

int s3_restore_spelling(struct s3_tier *tier, struct s3_key *key, struct error *error)
{
    struct s3_object object;

    if (tier->spelling != S3_SPELLING_IN_DOUBT || is_private(key->text) ||
        !strpbrk(key->text, "/\\"))
        return 0;

    int found = answers(tier, key->text, &object, error);

    return found > 0 ? respell(key, &object.id) && strchr(key->text, '\\') : found;
}

/* False if the key has no other Unicode form that fits in a key. */
static bool other_form(const char *key, struct s3_key *other)
{
    bool differs = false;

    for (int form = 0; form < 2 && !differs; form++) {
        char *text = (char *)(form ? utf8proc_NFD : utf8proc_NFC)((const utf8proc_uint8_t *)key);

        differs = text && strcmp(text, key) != 0 &&
                  snprintf(other->text, sizeof other->text, "%s", text) <= S3_MAX_KEY;
        free(text);
    }
    return differs;
}

/* Three ASCII characters have a second form too, such as the Kelvin sign for K. */
static bool may_have_other_forms(const char *key)
{
    while (*key && !(*key & 0x80) && !strchr("K;`", *key))
        key++;
    return *key;
}

/* Returns 1 if a listing shows no object under exactly this key, 0 if it does, or -1. */
static int is_unlisted(struct s3_tier *tier, const char *key, struct error *error)
{
    int listed = s3_is_listed(tier, key, error);

    return listed < 0 ? -1 : !listed;
}

/* A bucket that takes two forms for one key lists the one that was written. */
static int is_in_other_form(struct s3_tier *tier, const char *key, const struct s3_object *object,
                            struct error *error)
{
    struct s3_object twin;
    struct s3_key other;

    if (tier->tells_forms_apart || !may_have_other_forms(key))
        return 0;
    if (!other_form(key, &other))
        return *object->id.text ? is_unlisted(tier, key, error) : 0;
    if (s3_head(tier, other.text, &twin, error) == 0)
        return is_unlisted(tier, key, error);
    if (error->code == ERROR_OFFLINE)
        return -1;
    if (error->code != ERROR_NOT_FOUND)
        return 0;

    /* The object may only have been deleted meanwhile. */
    int found = answers(tier, key, &twin, error);

    if (found > 0 && version_equal(twin.stored.version, object->stored.version) &&
        strcmp(twin.id.text, object->id.text) == 0)
        tier->tells_forms_apart = true;
    return found < 0 ? -1 : 0;
}

int s3_is_anothers(struct s3_tier *tier, const char *key, const struct s3_object *object,
                   struct error *error)
{
    struct s3_key written;

    if (is_private(key) || (*object->id.text && s3_id_made_for(&object->id, key)))
        return 0;
    snprintf(written.text, sizeof written.text, "%s", key);
    if (tier->rewrites_backslash && respell(&written, &object->id))
        return 1;
    if (tier->rewrites_backslash && strchr(key, '\\'))
        return is_unlisted(tier, key, error);
    return is_in_other_form(tier, key, object, error);
}

enum tenant {
    TENANT_NONE,
    TENANT_OWN,
    TENANT_OTHER
};

/* Returns who has the path's usual key, or -1. */
static int look_at_usual(struct s3_tier *tier, const struct s3_key *key, struct s3_object *object,
                         struct error *error)
{
    if (s3_look(tier, key->text, object, error) < 0)
        return error->code == ERROR_NOT_FOUND ? TENANT_NONE : -1;

    int anothers = s3_is_anothers(tier, key->text, object, error);

    if (anothers < 0)
        return -1;
    return anothers ? TENANT_OTHER : TENANT_OWN;
}

int s3_find(struct s3_tier *tier, const char *path, struct s3_key *key, struct s3_object *object,
            struct error *error)
{
    const struct s3_address *address = s3_client_address(tier->client);

    if (s3_may_be_apart(tier, path) && s3_apart_key(address, path, key, error) == 0) {
        if (s3_look(tier, key->text, object, error) == 0)
            return 0;
        if (error->code != ERROR_NOT_FOUND)
            return -1;
    }
    if (s3_key_from_path(address, path, key, error) < 0)
        return error_set(error, ERROR_NOT_FOUND, "the path is too long to be in a bucket");

    int tenant = look_at_usual(tier, key, object, error);

    if (tenant < 0)
        return -1;
    return tenant == TENANT_OWN ? 0
                                : error_set(error, ERROR_NOT_FOUND, "the bucket has no %s", path);
}

int s3_stat(struct s3_tier *tier, const char *path, struct s3_key *key, struct s3_object *object,
            struct error *error)
{
    if (s3_find(tier, path, key, object, error) < 0)
        return -1;
    return s3_fetch_checksum(tier, path, object, error);
}

static int count_key(void *count, const char *key, const struct s3_entry *entry,
                     struct error *error)
{
    (void)key, (void)entry, (void)error;
    ++*(unsigned *)count;
    return 0;
}

/* Writes an object and one below it, to see whether both are listed. */
static int try_nesting(struct s3_tier *tier, struct error *error)
{
    struct s3_key outer, inner;
    struct buffer nothing = {0};
    struct error ignored; /* they are empty */
    struct s3_id id;
    unsigned listed = 0;

    if (s3_id_new(&id, "", error) < 0)
        return -1;
    snprintf(outer.text, sizeof outer.text, PRIVATE_FOLDER "/nesting-%s", id.text);
    snprintf(inner.text, sizeof inner.text, PRIVATE_FOLDER "/nesting-%s/below", id.text);
    if (s3_put(tier, outer.text, &nothing, true, error) < 0)
        return -1;

    int result = s3_put(tier, inner.text, &nothing, true, error);

    if (result == 0)
        result = s3_list(tier, outer.text, count_key, &listed, error);
    else if (error->code == ERROR_EXISTS)
        result = 0;
    if (result == 0)
        tier->nesting = listed == 2 ? S3_NESTING_WORKS : S3_NESTING_FAILS;
    s3_delete(tier, inner.text, "", &ignored);
    s3_delete(tier, outer.text, "", &ignored);
    return result;
}

/* Returns 1 if an object or its delete marker has the folder's name, 0 if not, or -1. */
static int is_shadowed(struct s3_tier *tier, const char *folder, struct error *error)
{
    if (set_has(tier, &tier->clear_folders, folder))
        return 0;

    struct s3_request request = {.method = "HEAD", .key = folder};
    int result = s3_send(tier->client, &request, error);
    bool taken =
        result == 0 || strcmp(s3_response_header(&request.response, S3_DELETE_MARKER), "true") == 0;

    s3_request_free(&request);
    if (taken || error->code == ERROR_OFFLINE)
        return taken ? 1 : -1;
    mutex_lock(&tier->lock);
    if (names_count(tier->clear_folders) >= MOST_CLEAR_FOLDERS) {
        names_free(tier->clear_folders);
        tier->clear_folders = names_new();
    }
    names_add(tier->clear_folders, folder, NULL);
    mutex_unlock(&tier->lock);
    return 0;
}

/* Returns 1 if an object above the key would hide it or be harmed by it, 0 if not, or -1. */
static int lies_below_object(struct s3_tier *tier, struct s3_key key, struct error *error)
{
    int shadowed = 0;

    for (char *slash;
         !shadowed && tier->nesting != S3_NESTING_WORKS && (slash = strrchr(key.text, '/'));) {
        *slash = '\0';
        shadowed = is_shadowed(tier, key.text, error);
    }
    if (shadowed <= 0 || tier->has_folders)
        return shadowed;
    if (tier->nesting == S3_NESTING_UNTRIED && try_nesting(tier, error) < 0)
        return -1;
    return tier->nesting == S3_NESTING_FAILS;
}

/* Returns 1 if the bucket would not keep this key as it is, 0 if it would, or -1. */
static int is_unfit(struct s3_tier *tier, const struct s3_key *key, struct error *error)
{
    if (tier->rewrites_backslash && strchr(key->text, '\\'))
        return 1;
    if (tier->has_folders && key->text[strlen(key->text) - 1] != '/') {
        char *folder = xasprintf("%s/", key->text);
        struct s3_object object;
        int found = answers(tier, folder, &object, error);

        free(folder);
        if (found)
            return found;
    }
    return lies_below_object(tier, *key, error);
}

int s3_choose_key(struct s3_tier *tier, const char *path, bool thorough, struct s3_key *key,
                  struct error *error)
{
    const struct s3_address *address = s3_client_address(tier->client);
    struct s3_object object;

    if (s3_key_from_path(address, path, key, error) < 0)
        return -1;
    if (is_private(path))
        return 0;

    int unfit = s3_may_be_apart(tier, path) ? 1 : is_unfit(tier, key, error);

    if (!unfit && thorough && (tier->rewrites_backslash || may_have_other_forms(key->text))) {
        int tenant = look_at_usual(tier, key, &object, error);

        unfit = tenant < 0 ? -1 : tenant == TENANT_OTHER;
    }
    if (unfit <= 0)
        return unfit;
    if (s3_find(tier, path, key, &object, error) == 0)
        return 0;
    return error->code == ERROR_NOT_FOUND ? s3_apart_key(address, path, key, error) : -1;
}

void s3_note_written(struct s3_tier *tier, const char *path)
{
    enum s3_spelling checked = S3_SPELLING_CHECKED;
    struct error error;

    set_put(tier, &tier->clear_folders, path, false);
    /* Not at the listing, which may be that of a dry run. */
    if (atomic_compare_exchange_strong(&tier->spelling, &checked, S3_SPELLING_RECORDED) &&
        s3_put(tier, S3_SPELLED_KEY, &(struct buffer){0}, true, &error) < 0)
        log_debug("tier %s: %s", tier->base.name, error.message);
}

static bool is_claimed(const struct s3_tier *tier, const char *folded)
{
    const struct s3_claim *claim = tier->claims;

    while (claim && strcmp(claim->folded, folded) != 0)
        claim = claim->next;
    return claim != NULL;
}

void s3_claim(struct s3_tier *tier, struct s3_claim *claim, const char *path)
{
    claim->folded = (char *)utf8proc_NFC((const utf8proc_uint8_t *)path) ?: xstrdup(path);
    for (char *backslash = claim->folded; (backslash = strchr(backslash, '\\'));)
        *backslash = '/';
    mutex_lock(&tier->lock);
    while (is_claimed(tier, claim->folded))
        condition_wait_until(&tier->released, &tier->lock, clock_steady() + 60);
    claim->next = tier->claims;
    tier->claims = claim;
    mutex_unlock(&tier->lock);
}

void s3_release(struct s3_tier *tier, struct s3_claim *claim)
{
    struct s3_claim **link = &tier->claims;

    mutex_lock(&tier->lock);
    while (*link != claim)
        link = &(*link)->next;
    *link = claim->next;
    pthread_cond_broadcast(&tier->released);
    mutex_unlock(&tier->lock);
    free(claim->folded);
}
