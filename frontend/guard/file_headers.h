/* Between a request's headers and a file. */
#pragma once

#include "frontend/http/conditions.h"
#include "frontend/http/request.h"

/* ownCloud's header for an upload's time, which rclone and others send. */
#define MTIME_HEADER "X-OC-Mtime"

/* False if the time cannot be kept. */
bool mtime_from_seconds(int64_t seconds, int64_t *nanos);
/* Returns 1 with the time that MTIME_HEADER gives, 0 without that header, or -1. */
int request_mtime(const struct request *request, int64_t *nanos, struct error *error);
struct conditions request_conditions(const struct request *request);
/* ETag, Last-Modified, and the file's tier and checksum. */
void reply_validators(struct request *request, const struct inode *file);
