/*
 * Where things are: path -> key -> URL. A key, here and throughout this folder, leaves out the
 * tier's prefix.
 */
#pragma once

#include "common/base/buffer.h"
#include "common/base/path.h"
#include "common/config/tier.h"

#define S3_MAX_KEY 1024 /* with the prefix */
#define S3_MAX_PREFIX 200

#define S3_MARKER_KEY PRIVATE_FOLDER "/marker"
#define S3_ESCAPED_FOLDER PRIVATE_FOLDER "/escaped/"
#define S3_APART_FOLDER PRIVATE_FOLDER "/apart/"
#define S3_SPELLED_KEY PRIVATE_FOLDER "/spelled"
#define S3_NOTE_FOLDER PRIVATE_FOLDER "/pending/"
#define S3_SIDECAR_FOLDER PRIVATE_FOLDER "/meta/"
#define S3_QUARANTINE_FOLDER PRIVATE_FOLDER "/quarantine/"

struct s3_address {
    char *origin;     /* "https://host:port" */
    const char *host; /* within `origin` */
    char *root;       /* the bucket's path: "/bucket", or "" if it is in the host name */
    char *bucket;
    char *prefix; /* empty, or ends in a slash */
    bool loopback;
};

/* Fails with ERROR_INVALID. Free the address in either case. */
int s3_address_init(struct s3_address *address, const struct tier_config *config,
                    struct error *error);
void s3_address_free(struct s3_address *address);
/* Appends the path of the URL of `key`, or of the bucket if `key` is NULL. */
void s3_address_path(const struct s3_address *address, const char *key, struct buffer *out);

struct s3_key {
    char text[S3_MAX_KEY + 1];
};

/* The path itself if it is UTF-8, else a key in S3_ESCAPED_FOLDER. ERROR_REFUSED if too long. */
int s3_key_from_path(const struct s3_address *address, const char *path, struct s3_key *key,
                     struct error *error);
/* The reverse. Returns 1, 0 for a folder marker or a key of tierd's own, or -1 if no path fits. */
int s3_key_to_path(const char *key, struct buffer *path, struct error *error);

/* The key for a path that the bucket cannot keep under its usual one. ERROR_REFUSED if too long. */
int s3_apart_key(const struct s3_address *address, const char *path, struct s3_key *key,
                 struct error *error);
bool s3_key_is_apart(const struct s3_key *key);
/* The reverse; the path of a folder's marker ends in a slash. False for any other key. */
bool s3_apart_key_to_path(const char *key, struct buffer *path);
