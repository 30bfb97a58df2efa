/*
 * Signed requests to one bucket: retries, the server's clock, and what each refusal means.
 * A client may be used from many threads at once.
 */
#pragma once

#include "tiers/s3/address.h"
#include "tiers/s3/transfer.h"

struct s3_client;

/* All zeros but the method is a request to the bucket itself. */
struct s3_request {
    const char *method;
    const char *key;
    struct s3_fields query, headers;
    const struct spool *body;
    /* A header that guards a write. It is left out, for a time, if the server rejects it. */
    const char *condition, *condition_value;
    /* The answer is XML, which can report an error or break off after a status of 200. */
    bool has_result;

    int64_t signed_skew; /* the correction to the clock that the last try was signed with */
    struct s3_response response;
    struct s3_result result;
};

struct s3_client *s3_client_new(const struct tier_config *config, struct tier *tier,
                                struct error *error);
void s3_client_free(struct s3_client *client);
const struct s3_address *s3_client_address(const struct s3_client *client);
void s3_client_refresh_keys(struct s3_client *client);

/*
 * Sends the request until it succeeds or the retries run out (ERROR_OFFLINE). ERROR_NOT_FOUND is
 * for a missing key or upload, ERROR_CHANGED for a failed condition, ERROR_REFUSED for denied
 * access, ERROR_EXISTS for a key that clashes with a folder. An answer to HEAD has no body, so
 * there a lost bucket also looks like a missing key.
 */
int s3_send(struct s3_client *client, struct s3_request *request, struct error *error);
/* Without `replace`, asks the server to refuse the write if the key is taken. */
void s3_request_set_replace(struct s3_request *request, bool replace);
void s3_request_free(struct s3_request *request);

/* The steps of s3_send, for a caller that streams the answer. */
struct s3_transfer *s3_begin(struct s3_client *client, struct s3_request *request);
/* What the response means. ERROR_BUSY if another try may work. */
int s3_judge(struct s3_client *client, struct s3_request *request,
             const struct s3_transfer *transfer, struct error *error);
/* After a failure: counts it in *failures and returns 0 when it is time to try again, or -1. */
int s3_back_off(struct s3_client *client, unsigned *failures, struct error *error);

/* The client remembers its last ERROR_OFFLINE until told that the bucket is back. */
int s3_client_check(struct s3_client *client, struct error *error);
/* Makes `error` such a one, and returns -1. */
int s3_client_set_offline(struct s3_client *client, struct error *error);
void s3_client_set_online(struct s3_client *client);

/* Appends a URL for a GET with these parameters. Does no I/O. */
void s3_presign(struct s3_client *client, const char *key, struct s3_fields *query,
                unsigned lifetime, struct buffer *url);
