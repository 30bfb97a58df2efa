#include "tiers/s3/client.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/random.h"

#define EMPTY_SHA256 "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
#define FIRST_DELAY 0.1
#define LONGEST_DELAY 10.0
/* Cloudflare R2 takes one write a second to a key. */
#define SECONDS_BETWEEN_WRITES 1.0
/* Date counts whole seconds and takes a while to arrive, so less than this is noise. */
#define SKEW_TOLERANCE 5
#define REJECTIONS_TO_BELIEVE 3
#define OMIT_CONDITION_SECONDS 300.0

/* What has been learned of whether the server takes a conditional header. */
struct condition_support {
    atomic_uint rejections; /* in a row */
    _Atomic double omit_until;
    atomic_bool warned;
};

struct s3_client {
    struct s3_address address;
    char *region;
    unsigned retries;
    struct s3_keyring *keyring;
    struct s3_pool *pool;
    const atomic_bool *stopping;
    _Atomic int64_t skew;
    struct condition_support on_write, on_delete;
    struct mutex lock; /* guards `outage` */
    struct error outage;
};

struct s3_client *s3_client_new(const struct tier_config *config, struct tier *tier,
                                struct error *error)
{
    struct s3_client *client = xcalloc(1, sizeof *client);

    mutex_init(&client->lock, LOCK_LEAF);
    if (s3_address_init(&client->address, config, error) == 0)
        client->keyring = s3_keyring_new(config->credentials_file, config->profile, error);
    if (!client->keyring) {
        s3_client_free(client);
        return NULL;
    }
    client->region = xstrdup(config->region);
    client->retries = (unsigned)config->retries;
    client->stopping = &tier->vitals.stopping;
    client->pool = s3_pool_new(config->ca_file, config->timeout, client->address.loopback, tier);
    return client;
}

void s3_client_free(struct s3_client *client)
{
    s3_pool_free(client->pool);
    s3_keyring_free(client->keyring);
    s3_address_free(&client->address);
    mutex_destroy(&client->lock);
    free(client->region);
    free(client);
}

const struct s3_address *s3_client_address(const struct s3_client *client)
{
    return &client->address;
}

void s3_client_refresh_keys(struct s3_client *client)
{
    s3_keyring_refresh(client->keyring);
}

int s3_client_check(struct s3_client *client, struct error *error)
{
    mutex_lock(&client->lock);
    bool offline = client->outage.code != ERROR_NONE;

    if (offline)
        *error = client->outage;
    mutex_unlock(&client->lock);
    return offline ? -1 : 0;
}

int s3_client_set_offline(struct s3_client *client, struct error *error)
{
    error->code = ERROR_OFFLINE;
    error_prefix(error, "bucket %s at %s", client->address.bucket, client->address.origin);
    mutex_lock(&client->lock);
    client->outage = *error;
    mutex_unlock(&client->lock);
    return -1;
}

void s3_client_set_online(struct s3_client *client)
{
    mutex_lock(&client->lock);
    client->outage.code = ERROR_NONE;
    mutex_unlock(&client->lock);
}

void s3_request_set_replace(struct s3_request *request, bool replace)
{
    request->condition = replace ? NULL : "if-none-match";
    request->condition_value = "*";
}

void s3_request_free(struct s3_request *request)
{
    s3_fields_free(&request->query);
    s3_fields_free(&request->headers);
    s3_response_free(&request->response);
}

/* What the signer needs, and the memory that it points into. */
struct target {
    struct s3_credentials credentials;
    struct buffer path;
    struct sigv4_request request;
};

static void target_init(struct target *target, struct s3_client *client, const char *method,
                        const char *key)
{
    target->path = (struct buffer){0};
    s3_keyring_get(client->keyring, &target->credentials);
    s3_address_path(&client->address, key, &target->path);
    target->request = (struct sigv4_request){
        .credentials = &target->credentials,
        .region = client->region,
        .time = time(NULL) + client->skew,
        .method = method,
        .host = client->address.host,
        .path = target->path.data,
    };
}

static void target_finish(struct target *target, const struct s3_client *client,
                          const struct s3_fields *query, struct buffer *url)
{
    buffer_printf(url, "%s%s%s", client->address.origin, target->path.data,
                  query->count ? "?" : "");
    s3_fields_format_query(query, url);
    buffer_free(&target->path);
}

void s3_presign(struct s3_client *client, const char *key, struct s3_fields *query,
                unsigned lifetime, struct buffer *url)
{
    struct target target;

    target_init(&target, client, "GET", key);
    /* Dated back by what the clocks may differ, so that it is valid at once. */
    target.request.time -= SKEW_TOLERANCE;
    sigv4_presign(&target.request, MIN_OF(lifetime + SKEW_TOLERANCE, SIGV4_MAX_LIFETIME), query);
    target_finish(&target, client, query, url);
}

struct s3_transfer *s3_begin(struct s3_client *client, struct s3_request *request)
{
    struct spool_digests digests = {.sha256 = EMPTY_SHA256};
    struct s3_fields headers = {0};
    struct buffer url = {0};
    struct target target;

    s3_keyring_refresh(client->keyring);
    target_init(&target, client, request->method, request->key);
    s3_fields_add_all(&headers, &request->headers);
    if (request->condition)
        s3_fields_add(&headers, request->condition, "%s", request->condition_value);
    if (request->body && spool_length(request->body) > 0)
        digests = spool_digests(request->body);
    if (*digests.md5)
        s3_fields_add(&headers, "content-md5", "%s", digests.md5);
    sigv4_sign(&target.request, &request->query, *digests.sha256 ? digests.sha256 : SIGV4_UNSIGNED,
               &headers);
    target_finish(&target, client, &request->query, &url);
    request->signed_skew = client->skew;
    struct s3_transfer *transfer = s3_transfer_begin(client->pool, request->method, url.data,
                                                     &headers, request->body, &request->response);

    s3_fields_free(&headers);
    buffer_free(&url);
    return transfer;
}

#define CHECK_KEYS "check the credentials"
#define CHECK_PLACE "check endpoint and region"

/* The first row that fits decides. A row names a code, or else a range of statuses. */
static const struct verdict {
    const char *code;
    int from, to;
    enum error_code meaning;
    const char *remedy;
} verdicts[] = {
    {"NoSuchKey", .meaning = ERROR_NOT_FOUND},
    {"NoSuchUpload", .meaning = ERROR_NOT_FOUND},
    {"PreconditionFailed", .meaning = ERROR_CHANGED},
    {"NoSuchBucket", .meaning = ERROR_OFFLINE, "create the bucket, or correct its name"},
    {"InvalidAccessKeyId", .meaning = ERROR_OFFLINE, CHECK_KEYS},
    {"SignatureDoesNotMatch", .meaning = ERROR_OFFLINE, CHECK_KEYS " and the region"},
    {"InvalidToken", .meaning = ERROR_OFFLINE, CHECK_KEYS},
    {"ExpiredToken", .meaning = ERROR_OFFLINE, "renew the session token"},
    {"AuthorizationHeaderMalformed", .meaning = ERROR_OFFLINE, CHECK_PLACE},
    {"RequestTimeTooSkewed", .meaning = ERROR_BUSY, "set this machine's clock"},
    {"InvalidObjectState", .meaning = ERROR_REFUSED, "restore the object from its archive class"},
    {"InvalidStorageClass", .meaning = ERROR_REFUSED, "correct or remove storage_class"},
    {"EntityTooLarge", .meaning = ERROR_REFUSED},
    {"KeyTooLongError", .meaning = ERROR_REFUSED},
    {"InvalidObjectName", .meaning = ERROR_REFUSED},
    {"MetadataTooLarge", .meaning = ERROR_REFUSED},
    {"ExistingObjectIsDirectory", .meaning = ERROR_EXISTS},
    {"ExistingObjectIsFile", .meaning = ERROR_EXISTS},
    {"XMinioObjectExistsAsDirectory", .meaning = ERROR_EXISTS},
    {"XMinioParentIsObject", .meaning = ERROR_EXISTS},
    {"InvalidPart", .meaning = ERROR_IO},
    {"BadDigest", .meaning = ERROR_BUSY},
    {"XAmzContentSHA256Mismatch", .meaning = ERROR_BUSY},
    {"IncompleteBody", .meaning = ERROR_BUSY},
    {"RequestTimeout", .meaning = ERROR_BUSY},
    {"OperationAborted", .meaning = ERROR_BUSY},
    {"ConditionalRequestConflict", .meaning = ERROR_BUSY},
    {NULL, 200, 299, ERROR_BUSY, NULL},
    {NULL, 300, 399, ERROR_OFFLINE, CHECK_PLACE},
    {NULL, 401, 401, ERROR_OFFLINE, CHECK_KEYS},
    {NULL, 403, 403, ERROR_REFUSED, CHECK_KEYS " and their permissions"},
    {NULL, 404, 404, ERROR_OFFLINE, CHECK_PLACE},
    {NULL, 408, 408, ERROR_BUSY, NULL},
    {NULL, 412, 412, ERROR_CHANGED, NULL},
    {NULL, 429, 429, ERROR_BUSY, NULL},
    {NULL, 501, 501, ERROR_IO, NULL},
    {NULL, 507, 507, ERROR_NO_SPACE, NULL},
    {NULL, 500, 599, ERROR_BUSY, NULL},
};

/* Each server has its own codes for this, such as MinIO's XMinioAdminBucketQuotaExceeded. */
static bool means_no_space(int status, const char *code)
{
    static const char *const parts[] = {"Quota",
                                        "StorageFull",
                                        "NoSpace",
                                        "InsufficientStorage",
                                        "InsufficientCapacity",
                                        "CapacityExceeded",
                                        "StorageLimit"};

    if (status == 429 || strcasestr(code, "Rate")) /* a quota of requests, not of bytes */
        return false;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (strcasestr(code, parts[i]))
            return true;
    }
    return false;
}

static struct verdict find_verdict(int status, const char *code)
{
    if (means_no_space(status, code))
        return (struct verdict){.meaning = ERROR_NO_SPACE,
                                .remedy = "raise the bucket's quota, or make room on the server"};
    for (size_t i = 0; i < COUNT_OF(verdicts); i++) {
        const struct verdict *row = &verdicts[i];

        if (row->code ? strcmp(row->code, code) == 0 : status >= row->from && status <= row->to)
            return *row;
    }
    return (struct verdict){.meaning = ERROR_IO};
}

static void follow_clock(struct s3_client *client, const struct s3_transfer *transfer)
{
    int64_t skew = 0;

    if (!s3_transfer_skew(transfer, &skew) || llabs(skew - client->skew) < SKEW_TOLERANCE)
        return;
    client->skew = skew;
    if (llabs(skew) > 60)
        log_warning("the clock of %s differs from this machine's by %" PRId64
                    " s; requests are signed by the server's",
                    client->address.host, skew);
}

int s3_judge(struct s3_client *client, struct s3_request *request,
             const struct s3_transfer *transfer, struct error *error)
{
    const struct s3_response *response = &request->response;
    const char *region = s3_response_header(response, S3_BUCKET_REGION);
    const char *code = request->result.code;
    int status = response->status;
    bool succeeded = status / 100 == 2;

    follow_clock(client, transfer);
    if (succeeded && !request->has_result)
        return 0;
    if (s3_parse_result(response->body.data, response->body.length, &request->result, error) == 0 &&
        succeeded && !request->result.is_error)
        return 0;
    if (status == 404 && strcmp(request->method, "HEAD") == 0)
        code = "NoSuchKey";
    if ((status == 400 || status == 403) && llabs(client->skew - request->signed_skew) > 60)
        code = "RequestTimeTooSkewed";
    struct verdict verdict = find_verdict(status, code);

    /* Backblaze B2 has caps on downloads too, which are no lack of space. */
    if (status == 403 && request->result.cap_exceeded)
        verdict =
            (struct verdict){.meaning = *request->method == 'P' ? ERROR_NO_SPACE : ERROR_REFUSED,
                             .remedy = "the account has reached a cap; raise it"};
    if (status != 404 && verdict.meaning == ERROR_OFFLINE && *region &&
        strcmp(region, client->region) != 0)
        return error_set(error, ERROR_OFFLINE, "it is in region %.40s; " CHECK_PLACE, region);
    if (succeeded && !*code)
        code = "with a broken body";
    return error_set(error, verdict.meaning, "the server answered %s with %d%s%s%s%s",
                     request->method, status, *code ? " " : "", code, verdict.remedy ? "; " : "",
                     verdict.remedy ? verdict.remedy : "");
}

static int back_off(struct s3_client *client, unsigned *failures, double least, struct error *error)
{
    if (error->code != ERROR_BUSY)
        return error->code == ERROR_OFFLINE ? s3_client_set_offline(client, error) : -1;
    if (*failures >= client->retries) {
        error_prefix(error, "gave up at try %u", *failures + 1);
        return s3_client_set_offline(client, error);
    }
    struct random random = {(uint64_t)clock_wall_nanos() ^ (uintptr_t)failures};
    double ceiling = MIN_OF(FIRST_DELAY * (1U << *failures), LONGEST_DELAY);
    double until = clock_steady() + least + ceiling * (1 + random_unit(&random)) / 2;

    ++*failures;
    log_debug("bucket %s: %s; trying again", client->address.bucket, error->message);
    while (!*client->stopping && clock_steady() < until)
        clock_sleep(0.02);
    if (*client->stopping)
        return error_set(error, ERROR_OFFLINE, "tierd is stopping");
    return 0;
}

int s3_back_off(struct s3_client *client, unsigned *failures, struct error *error)
{
    return back_off(client, failures, 0, error);
}

static int send_with_retries(struct s3_client *client, struct s3_request *request,
                             struct error *error)
{
    for (unsigned failures = 0;;) {
        struct s3_transfer *transfer = s3_begin(client, request);
        int result = s3_transfer_run(transfer, error);

        if (result == 0)
            result = s3_judge(client, request, transfer, error);
        s3_transfer_end(transfer);
        if (result == 0)
            return 0;
        bool too_soon = request->response.status == 429 && strcmp(request->method, "GET") != 0 &&
                        strcmp(request->method, "HEAD") != 0;

        if (back_off(client, &failures, too_soon ? SECONDS_BETWEEN_WRITES : 0, error) < 0)
            return -1;
    }
}

static bool may_reject_condition(const struct s3_request *request, const struct error *error)
{
    return request->condition && error->code == ERROR_IO &&
           (request->response.status == 400 || request->response.status == 501);
}

/* The request has worked without the condition, just after it failed with it. */
static void count_rejection(struct s3_client *client, struct condition_support *support,
                            const char *condition, const char *method, bool stated)
{
    if (++support->rejections < REJECTIONS_TO_BELIEVE && !stated)
        return;
    support->omit_until = clock_steady() + OMIT_CONDITION_SECONDS;
    if (!atomic_exchange(&support->warned, true))
        log_warning("%s rejects %s on %s, so tierd only looks before it writes; let nothing else "
                    "write to the same keys",
                    client->address.host, condition, method);
}

int s3_send(struct s3_client *client, struct s3_request *request, struct error *error)
{
    struct condition_support *support =
        strcmp(request->method, "DELETE") == 0 ? &client->on_delete : &client->on_write;

    if (request->condition && clock_steady() < support->omit_until)
        request->condition = NULL;
    const char *condition = request->condition;
    int result = send_with_retries(client, request, error);
    bool stated =
        request->response.status == 501 || strcmp(request->result.code, "NotImplemented") == 0;

    /* Any other 400 may be a passing fault, so the condition gets a second chance. */
    if (result < 0 && may_reject_condition(request, error) && !stated)
        result = send_with_retries(client, request, error);
    if (result == 0 && condition)
        support->rejections = 0;
    if (result == 0 || !may_reject_condition(request, error))
        return result;
    request->condition = NULL;
    if (send_with_retries(client, request, error) < 0)
        return -1;
    count_rejection(client, support, condition, request->method, stated);
    return 0;
}
