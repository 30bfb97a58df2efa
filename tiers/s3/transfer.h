/* One HTTP exchange on libcurl, over a connection that is kept for the next. It never retries. */
#pragma once

#include "tiers/s3/response.h"
#include "tiers/s3/sigv4.h"
#include "tiers/s3/spool.h"
#include "tiers/tier.h"

struct s3_pool;
struct s3_transfer;

/* `direct` ignores proxy variables. Once the tier is stopping, a transfer has a second to finish.
 */
struct s3_pool *s3_pool_new(const char *ca_file, double timeout, bool direct, struct tier *tier);
void s3_pool_free(struct s3_pool *pool);

/* `body` may be NULL. It and `response` must outlive the transfer. */
struct s3_transfer *s3_transfer_begin(struct s3_pool *pool, const char *method, const char *url,
                                      const struct s3_fields *headers, const struct spool *body,
                                      struct s3_response *response);
void s3_transfer_end(struct s3_transfer *transfer);

/*
 * Both fail with ERROR_BUSY if another try may work, with ERROR_OFFLINE if the server is not to be
 * trusted, and with ERROR_IO for a fault on this side. An error status is not a failure. They also
 * fail as vitals_allow_wait() does.
 */

/* Receives the whole response. */
int s3_transfer_run(struct s3_transfer *transfer, struct error *error);
/*
 * Receives the next `length` bytes of a successful response's body, and counts them in *got even
 * if it fails. Fewer come only if the response is over. An error's body goes to the response.
 */
int s3_transfer_read(struct s3_transfer *transfer, void *data, size_t length, size_t *got,
                     struct error *error);
/* Seconds by which the server's clock is ahead of ours. False if it has not said. */
bool s3_transfer_skew(const struct s3_transfer *transfer, int64_t *skew);
