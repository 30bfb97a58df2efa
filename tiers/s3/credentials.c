#include "tiers/s3/credentials.h"

#include <openssl/crypto.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/text/ini.h"

struct s3_keyring {
    char *file, *profile;
    struct mutex reading; /* held across I/O; guards `seen` */
    struct stat seen;
    struct mutex lock; /* guards `current` */
    struct s3_credentials current;
};

#define FIELD(name) \
    offsetof(struct s3_credentials, name), sizeof(((struct s3_credentials *)0)->name)

/* The file's keys are the variables' names in lower case. */
static const struct setting {
    const char *name;
    size_t offset, size;
} settings[] = {
    {"AWS_ACCESS_KEY_ID", FIELD(key_id)},
    {"AWS_SECRET_ACCESS_KEY", FIELD(secret)},
    {"AWS_SESSION_TOKEN", FIELD(token)},
};

static int set(struct s3_credentials *credentials, const struct setting *setting, const char *value,
               struct error *error)
{
    char *field = (char *)credentials + setting->offset;
    size_t length = strlen(value += strspn(value, " \t"));

    while (length > 0 && strchr(" \t\r\n", value[length - 1]))
        length--;
    if (length >= setting->size)
        return error_set(error, ERROR_INVALID, "%s is over %zu bytes", setting->name,
                         setting->size - 1);
    for (size_t i = 0; i < length; i++) {
        if (value[i] <= ' ' || value[i] > '~')
            return error_set(error, ERROR_INVALID,
                             "%s has a space or an unprintable character in it", setting->name);
    }
    memcpy(field, value, length);
    field[length] = '\0';
    return 0;
}

static int read_environment(struct s3_credentials *credentials, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        const char *value = getenv(settings[i].name);

        if (value && set(credentials, &settings[i], value, error) < 0)
            return -1;
    }
    if (!*credentials->key_id || !*credentials->secret)
        return error_set(error, ERROR_INVALID,
                         "no credentials; set credentials_file, or put AWS_ACCESS_KEY_ID and "
                         "AWS_SECRET_ACCESS_KEY in the environment");
    return 0;
}

struct reading {
    const char *profile;
    struct s3_credentials *credentials;
};

static int visit_line(void *context, const char *section, const char *key, const char *value,
                      struct error *error)
{
    struct reading *reading = context;

    if (strncmp(section, "profile ", strlen("profile ")) == 0)
        section += strlen("profile ");
    if (!key || strcmp(section, reading->profile) != 0)
        return 0;
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (strcasecmp(key, settings[i].name) == 0)
            return set(reading->credentials, &settings[i], value, error);
    }
    return 0;
}

static int read_file(const struct s3_keyring *keyring, struct s3_credentials *credentials,
                     struct error *error)
{
    struct reading reading = {keyring->profile, credentials};
    struct text_reader *reader = text_reader_open(keyring->file, error);

    if (!reader) {
        error->code = ERROR_INVALID;
        return error_wrap(error, "credentials_file");
    }
    int result = ini_read(reader, keyring->file, visit_line, &reading, error);
    text_reader_close(reader);
    if (result == 0 && (!*credentials->key_id || !*credentials->secret))
        return error_set(error, ERROR_INVALID,
                         "%s needs aws_access_key_id and aws_secret_access_key under [%s]",
                         keyring->file, keyring->profile);
    return result;
}

/* Notes how the file looks now, and says whether that is news. */
static bool file_changed(struct s3_keyring *keyring)
{
    struct stat before = keyring->seen, *now = &keyring->seen;

    if (stat(keyring->file, now) < 0)
        *now = (struct stat){0};
    return now->st_ino != before.st_ino || now->st_size != before.st_size ||
           clock_to_nanos(now->st_ctim) != clock_to_nanos(before.st_ctim);
}

struct s3_keyring *s3_keyring_new(const char *file, const char *profile, struct error *error)
{
    struct s3_keyring *keyring = xcalloc(1, sizeof *keyring);

    mutex_init(&keyring->reading, LOCK_KEYRING_FILE);
    mutex_init(&keyring->lock, LOCK_LEAF);
    keyring->profile = xstrdup(profile);
    if (file) {
        keyring->file = xstrdup(file);
        file_changed(keyring);
    }
    if ((file ? read_file(keyring, &keyring->current, error)
              : read_environment(&keyring->current, error)) == 0)
        return keyring;
    s3_keyring_free(keyring);
    return NULL;
}

void s3_keyring_free(struct s3_keyring *keyring)
{
    if (!keyring)
        return;
    mutex_destroy(&keyring->reading);
    mutex_destroy(&keyring->lock);
    OPENSSL_cleanse(&keyring->current, sizeof keyring->current);
    free(keyring->file);
    free(keyring->profile);
    free(keyring);
}

static void reload(struct s3_keyring *keyring)
{
    struct s3_credentials fresh = {0};
    struct error error;

    if (read_file(keyring, &fresh, &error) < 0) {
        log_warning("%s; the keys read earlier stay in use", error.message);
        return;
    }
    mutex_lock(&keyring->lock);
    keyring->current = fresh;
    mutex_unlock(&keyring->lock);
}

void s3_keyring_refresh(struct s3_keyring *keyring)
{
    mutex_lock(&keyring->reading);
    if (keyring->file && file_changed(keyring))
        reload(keyring);
    mutex_unlock(&keyring->reading);
}

void s3_keyring_get(struct s3_keyring *keyring, struct s3_credentials *credentials)
{
    mutex_lock(&keyring->lock);
    *credentials = keyring->current;
    mutex_unlock(&keyring->lock);
}
