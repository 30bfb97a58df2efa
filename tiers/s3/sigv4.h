/* AWS Signature Version 4 for S3, in a header or in a URL. No I/O and no clock. */
#pragma once

#include <time.h>

#include "common/base/buffer.h"
#include "tiers/s3/credentials.h"

#define S3_MAX_FIELDS 24
#define SIGV4_UNSIGNED "UNSIGNED-PAYLOAD"
#define SIGV4_MAX_LIFETIME (7 * 86400)

/* Headers or query parameters, sorted by name and not escaped. All zeros is an empty set. */
struct s3_fields {
    struct s3_field {
        const char *name; /* a literal; in lower case for a header */
        char *value;
    } items[S3_MAX_FIELDS];
    size_t count;
};

void s3_fields_add(struct s3_fields *fields, const char *name, const char *format, ...)
    PRINTF_LIKE(3);
void s3_fields_add_all(struct s3_fields *fields, const struct s3_fields *more);
void s3_fields_format_query(const struct s3_fields *query, struct buffer *out);
void s3_fields_free(struct s3_fields *fields);

struct sigv4_request {
    const struct s3_credentials *credentials;
    const char *region;
    time_t time;
    const char *method, *host;
    const char *path; /* escaped, as it is sent */
};

/* Adds host, authorization and the x-amz- headers. `payload_hash` is the body's SHA-256 in hex. */
void sigv4_sign(const struct sigv4_request *request, const struct s3_fields *query,
                const char *payload_hash, struct s3_fields *headers);
/* Adds the parameters that let anyone make the request for `lifetime` seconds. */
void sigv4_presign(const struct sigv4_request *request, unsigned lifetime, struct s3_fields *query);
