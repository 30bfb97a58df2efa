/* Parses what a server sends. Works on memory alone, and trusts nothing in it. */
#pragma once

#include "common/base/buffer.h"

#define S3_MAX_BODY (8 << 20)
#define S3_MAX_ETAG 256

/* The headers that tierd reads. */
enum s3_header {
    S3_CONTENT_LENGTH,
    S3_CONTENT_RANGE,
    S3_DATE,
    S3_ETAG,
    S3_LAST_MODIFIED,
    S3_BUCKET_REGION,
    S3_STORAGE_CLASS,
    S3_ARCHIVE_STATUS,
    S3_RESTORE,
    S3_DELETE_MARKER,
    S3_META_ID,
    S3_META_MTIME,
    S3_META_CHECKSUM,
    S3_META_ATTRIBUTES,
    S3_HEADER_COUNT,
};

extern const char *const s3_header_names[S3_HEADER_COUNT];

/* All zeros is an empty one. */
struct s3_response {
    int status;
    char *headers[S3_HEADER_COUNT]; /* NULL if absent */
    struct buffer body;
};

/* Takes one line of the head. A status line starts afresh; what it cannot read, it ignores. */
void s3_response_add_line(struct s3_response *response, const char *line, size_t length);
/* Never NULL. */
const char *s3_response_header(const struct s3_response *response, enum s3_header header);
void s3_response_free(struct s3_response *response);

/* Reads digits, and returns what follows them; NULL if there are none or too many. */
const char *s3_parse_number(const char *text, uint64_t *number);
/* Copies an ETag without its quotes. One that could not be sent back in a header becomes empty. */
void s3_parse_etag(const char *text, char etag[S3_MAX_ETAG]);

/* The answer to a multipart or copy request, or an error. Absent fields are empty. */
struct s3_result {
    bool is_error;
    bool cap_exceeded; /* its code or message says so */
    char code[64];     /* letters, digits and dots only */
    char etag[S3_MAX_ETAG], upload_id[1024];
};

/* Fails with ERROR_IO. */
int s3_parse_result(const char *xml, size_t length, struct s3_result *result, struct error *error);

/* Appends the text of each element at `path`, such as "/A/B", with its NUL. Fails with ERROR_IO. */
int s3_parse_values(const char *xml, size_t length, const char *path, struct buffer *values,
                    struct error *error);

/* One page of ListObjectsV2. */
struct s3_page {
    struct s3_entry {
        char *key;    /* decoded, with the prefix */
        bool garbled; /* the key could not be decoded, and is as it came */
        char etag[S3_MAX_ETAG];
        uint64_t size;
        int64_t modified; /* seconds since 1970 */
    } * entries;
    size_t count, capacity;
    bool truncated;
    char *token; /* for the next page; if NULL, go on from the last key */
};

/* Fails with ERROR_IO. Free the page in either case. */
int s3_parse_page(const char *xml, size_t length, struct s3_page *page, struct error *error);
void s3_page_free(struct s3_page *page);
