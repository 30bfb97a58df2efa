/* The routes under /v1/ that tell of the store or command it, and the metrics. */
#pragma once

#include "frontend/auth/access.h"
#include "frontend/http/json.h"

/* These two run on the loop. */
void route_health(struct request *request);
void route_explain(struct request *request);

/* The rest run on the admin pool. */

/* listing.c */
void route_stat(struct request *request);
void reply_stat(struct request *request, const struct inode *file);
void route_list(struct request *request);
/* The file's current copies, fastest first. */
json_t *describe_copies(const struct request *request, const struct inode *file);

/* status.c */
void route_status(struct request *request);
/* What clients know a volume by: its directory, or its bucket as s3://BUCKET/PREFIX. */
json_t *describe_place(const struct request *request, unsigned volume);
/* The reads that the tier has served since the start, of which `timed_reads()` were timed. */
uint64_t tier_reads(const struct request *request, const struct controller_view *view,
                    const struct overview *tier);
uint64_t timed_reads(const struct figures *figures);

/* activity.c */
void route_moves(struct request *request);
void route_agents(struct request *request);
void route_heatmap(struct request *request);

/* savings.c */
void route_savings(struct request *request);
json_t *describe_savings(const struct request *request, const struct benefit_view *view);

/* admin.c */
void route_move(struct request *request);
void route_pin(struct request *request);
void route_prefetch(struct request *request);
void route_unpin(struct request *request);
void route_pins(struct request *request);
void route_pause(struct request *request); /* and resume */
void route_drain(struct request *request);
void route_replace(struct request *request);
void route_rebalance(struct request *request);
void route_rescan(struct request *request);
void route_scrub(struct request *request);
void route_dismiss(struct request *request);

void route_backup(struct request *request);
void route_metrics(struct request *request);

/* members.c. Outside a cluster the first gives null, and the second adds nothing. */
json_t *describe_members(const struct request *request);
void add_member_metrics(const struct request *request, struct buffer *out);
