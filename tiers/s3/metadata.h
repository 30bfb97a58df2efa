/*
 * What travels with an object, and how it is written. S3 takes 2 KB of metadata, and takes it when
 * an upload begins. What is too large or known too late goes in a sidecar: a second object, named
 * by the first one's id. Works on memory alone, and trusts nothing that it reads.
 */
#pragma once

#include "tiers/s3/response.h"
#include "tiers/s3/sigv4.h"
#include "tiers/tier.h"

#define S3_MAX_INLINE_ATTRIBUTES 1050 /* bytes before base64 */
#define S3_MAX_ATTRIBUTES (1 << 20)

/*
 * New with each upload, so that tierd can tell its own write from any other: 96 random bits, then
 * 32 of a hash of the key.
 */
struct s3_id {
    char text[33]; /* hex; empty for an object that tierd did not write */
};

int s3_id_new(struct s3_id *id, const char *key, struct error *error);
/* False for an object that another tool has copied, metadata and all, from another key. */
bool s3_id_made_for(const struct s3_id *id, const char *key);
bool s3_id_parse(const char *text, struct s3_id *id);

/* HEAD succeeds for an archived object, so only its headers tell that GET would fail. */
enum s3_availability {
    S3_READABLE,
    S3_UNKNOWN_CLASS, /* one service archives under a name that another uses for cheap disks */
    S3_ARCHIVED,
    S3_RESTORING,
    S3_RESTORED, /* readable until its temporary copy expires */
};

/* What the headers of an object say. */
struct s3_object {
    struct stored stored;
    struct s3_id id;
    char etag[S3_MAX_ETAG];
    enum s3_availability availability;
    bool checksum_in_sidecar, attributes_in_sidecar;
    char attributes[2048]; /* base64; empty if there are none, or they are in the sidecar */
};

/* From the ETag, or where there is none from the time of the last write, in seconds. */
struct stored s3_stored(uint64_t size, const char *etag, int64_t modified);
/* Reads the answer to a HEAD, or to a GET of any range. ERROR_IO if it gives no size. */
int s3_object_parse(const struct s3_response *response, struct s3_object *object,
                    struct error *error);
/* Adds the metadata headers that s3_object_parse reads. */
void s3_object_format(const struct s3_object *object, struct s3_fields *headers);
bool s3_object_has_sidecar(const struct s3_object *object);
/* Puts encoded attributes in the metadata if they fit, and else marks them as in the sidecar. */
void s3_object_set_attributes(struct s3_object *object, const struct buffer *encoded);
int s3_object_get_attributes(const struct s3_object *object, struct buffer *encoded,
                             struct error *error);

/* Appends nothing if nothing is known. The file's mtime is not part of it. */
void s3_path_attrs_encode(const struct path_attrs *path_attrs, const char *path,
                          struct buffer *out);
/*
 * Leaves out the parents if the object has been copied to another folder. Fails with
 * ERROR_CORRUPT, or with ERROR_REFUSED for a later format. Free `path_attrs` in either case.
 */
int s3_path_attrs_decode(const void *data, size_t length, const char *path,
                         struct path_attrs *path_attrs, struct error *error);

void s3_sidecar_encode(struct checksum checksum, const struct buffer *attributes,
                       struct buffer *out);
/* Fails like s3_path_attrs_decode. */
int s3_sidecar_decode(const void *data, size_t length, struct checksum *checksum,
                      struct buffer *attributes, struct error *error);
