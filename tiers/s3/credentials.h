/* Keys for a bucket, from a file or the environment and from nowhere else. No error shows one. */
#pragma once

#include "common/base/error.h"

struct s3_credentials {
    char key_id[256], secret[256];
    char token[8192]; /* empty unless the keys are temporary */
};

struct s3_keyring;

/* Reads `profile` from `file`, or the environment if `file` is NULL. Fails with ERROR_INVALID. */
struct s3_keyring *s3_keyring_new(const char *file, const char *profile, struct error *error);
void s3_keyring_free(struct s3_keyring *keyring);
/* Reads the file again if it has changed. If it is now unusable, warns and keeps the old keys. */
void s3_keyring_refresh(struct s3_keyring *keyring);
/* Does no I/O and waits for none. */
void s3_keyring_get(struct s3_keyring *keyring, struct s3_credentials *credentials);
