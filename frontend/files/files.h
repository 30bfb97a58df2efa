/* The routes that read and write files. Each acts on the file that `request->rest` names. */
#pragma once

#include "daemon/namespace/upload.h"
#include "frontend/auth/context.h"

/* locating.c */

struct location {
    struct inode file; /* its `tier` is the one that serves it */
    struct buffer url;
    int64_t expires;
};

/* Both GET /files/ and /v1/locate/. */
void route_locate(struct request *request);
/* Answers either of them, and frees the URL. */
void reply_location(struct request *request, struct location *location);
void route_data(struct request *request);

/* sending.c */

/* The volume that serves the file, which is filled in with that volume's tier. Or -1, and a reply.
 */
int find_served(struct request *request, struct inode *file);
void route_head(struct request *request);
void reply_head(struct request *request, const struct inode *file);
void send_file(struct request *request);
/* The same, and it counts as an access, or as a part of one if it is for a range. */
void send_and_count(struct request *request);
/* Counts the read that a redirect or a URL will lead to: all of the file, or the request's range.
 */
void count_located(const struct request *request, const struct inode *file);

/* receiving.c */

void route_put(struct request *request);
/* The same, but the folder above must exist. */
void receive_into_folder(struct request *request);
void route_delete(struct request *request);

/* How an upload begins, and how it is made durable. */
struct upload_way {
    struct upload *(*begin)(struct request *, struct upload_terms, struct error *);
    int (*finish)(struct request *, struct upload *, struct inode *, bool *created, struct error *);
};

/* It begins on `pool`; with none at once, so that it can be refused before its body is sent. */
void receive_upload(struct request *request, const struct upload_way *way, struct pool *pool);
